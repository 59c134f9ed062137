"""The summary of one run as plain data, and the CSV table of a batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from matfree_ipm.cli import common, outputs
from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr import Exponentials, Inversion, Peak, export

_SCALARS = (
    *("status", "message", "gap", "l1", "l2", "rule", "inversion_factor", "phase"),
    *("noise", "misfit", "solves", "iterations", "smoothing", "beyond"),
)
_OF_EXPONENTIALS = ("times", "time_errors", "amplitudes", "amplitude_errors", "misfit")
FAILED = "error"


class RunOutcome(NamedTuple):
    """What is kept of one run: its exit code, and its summary as plain data."""

    code: int
    summary: dict[str, Any]

    @property
    def name(self) -> str:
        return ": ".join(filter(None, (self.summary["path"], self.summary["run"])))

    @classmethod
    def of(
        cls,
        path: PathLike,
        found: Inversion,
        regions: Sequence[Peak],
        files: Sequence[PathLike],
        run: str = "",
        fit: Exponentials | None = None,
        notes: Sequence[str] = (),
    ) -> RunOutcome:
        summary = {"path": str(path)} | {name: getattr(found, name) for name in _SCALARS}
        summary |= {
            "run": run,
            "calibration": found.calibration and asdict(found.calibration),
            "flaws": found.flaws,
            "kernels": found.kernels,
            "quantities": found.quantities,
            "shape": found.signal.shape,
            "grid_shape": found.distribution.shape,
            "total": asdict(found.total),
            "peaks": [asdict(peak) for peak in found.peaks],
            "edges": [asdict(edge) for edge in found.edges],
            "exponentials": fit and {name: getattr(fit, name) for name in _OF_EXPONENTIALS},
            "regions": [asdict(region) for region in regions],
            "notes": (*found.notes, *notes),
            "warnings": (
                *found.warnings,
                *(f"Exponentials: {it}" for it in (fit.warnings if fit else ())),
            ),
            "files": list(map(outputs.from_here, files)),
        }
        return cls(common.exit_code(found.status), summary)

    @classmethod
    def failure(cls, path: Path, run: str, message: str) -> RunOutcome:
        return cls(
            common.USAGE_ERROR,
            {"path": str(path), "status": FAILED, "message": message, "run": run},
        )


def write_summary(path: Path, outcomes: Sequence[RunOutcome]) -> None:
    """One CSV row for each run, in SI units."""
    rows = []
    for _, s in outcomes:
        row = {key: s[key] for key in ("path", *_SCALARS, "run") if key in s}
        if s["status"] != FAILED:
            row |= {"amplitude": s["total"]["amplitude"], "peaks": len(s["peaks"])}
            labels = export.grid_labels(s["kernels"])
            for label, mean in zip(labels, s["total"]["log_mean"], strict=True):
                row[f"log mean {label}"] = mean
            for number, region in enumerate(s["regions"], start=1):
                row[f"region {number} fraction"] = region["fraction"]
            if s["calibration"]:
                row |= {
                    "calibrated amplitude": s["total"]["calibrated"],
                    "unit": s["calibration"]["unit"],
                }
            if fit := s["exponentials"]:
                for i, (value, size) in enumerate(
                    zip(fit["times"], fit["amplitudes"], strict=True), 1
                ):
                    row |= {
                        f"exponential {i} {labels[0]}": value,
                        f"exponential {i} amplitude": size,
                    }
            row["remarks"] = " ".join((*s["warnings"], *s["notes"]))
        rows.append(row)
    header = list(dict.fromkeys(key for row in rows for key in row))
    export.write_table(path, header, ([row.get(key) for key in header] for row in rows))
