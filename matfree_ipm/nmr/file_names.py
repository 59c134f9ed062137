"""The names of the files that an inversion writes."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from matfree_ipm.io.files import PathLike

ARCHIVE_SUFFIX, SUMMARY_FILE, REPORT_FILE = ".inversion.npz", "nmr.summary.csv", "nmr.report.html"
STACK_SUFFIX, STACK_TABLE_SUFFIX = ".stack.npz", ".stack.csv"
_TABLES = ("distribution", "marginals", "peaks", "fit")
# A search for data passes over files with these endings.
OUTPUT_SUFFIXES = (
    *(ARCHIVE_SUFFIX, SUMMARY_FILE, STACK_SUFFIX, STACK_TABLE_SUFFIX),
    *(f".{table}.csv" for table in _TABLES),
)


def table_paths(prefix: PathLike, axes: int) -> list[Path]:
    """The files that `save_csv` writes for a measurement with so many axes."""
    return [Path(f"{prefix}.{name}.csv") for name in _TABLES if axes > 1 or name != "marginals"]


def image_paths(prefix: PathLike, maps: Iterable[str]) -> list[Path]:
    """The files that `save_nifti` writes for these maps, for the distribution and for its grid."""
    names = [name.replace(" ", "_") for name in (*maps, "distribution")]
    images = [Path(f"{prefix}.{name}.nii.gz") for name in names]
    return [*images, Path(f"{prefix}.distribution.json")]


def stem(path: Path) -> str:
    """The name without its suffix, where .nii.gz counts as one."""
    return (path.with_suffix("") if path.name.lower().endswith(".nii.gz") else path).stem
