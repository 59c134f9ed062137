"""The names of the files that an inversion writes."""

from __future__ import annotations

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
    return [Path(f"{prefix}.{name}.csv") for name in _TABLES if axes == 2 or name != "marginals"]
