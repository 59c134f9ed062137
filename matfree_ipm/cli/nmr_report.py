"""What `matfree-ipm nmr` prints: one inversion in full, or a batch as one table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from matfree_ipm.cli import common
from matfree_ipm.io.files import PathLike
from matfree_ipm.nmr import Inversion, Peak, export
from matfree_ipm.nmr.kernels import grid_unit

_SCALARS = (
    *("status", "message", "gap", "l1", "l2", "rule", "inversion_factor", "phase"),
    *("noise", "misfit", "solves", "iterations"),
)
_FAILED = "error"


class Outcome(NamedTuple):
    """What is kept of one path: its exit code, and its summary as plain data."""

    code: int
    summary: dict[str, Any]

    @classmethod
    def of(
        cls, path: PathLike, found: Inversion, regions: Sequence[Peak], files: Sequence[PathLike]
    ) -> Outcome:
        summary = {"path": str(path)} | {name: getattr(found, name) for name in _SCALARS}
        summary |= {
            "kernels": found.kernels,
            "quantities": found.quantities,
            "shape": found.signal.shape,
            "grid_shape": found.distribution.shape,
            "total": asdict(found.total),
            "peaks": [asdict(peak) for peak in found.peaks],
            "regions": [asdict(region) for region in regions],
            "notes": found.notes,
            "warnings": found.warnings,
            "files": [str(file) for file in files],
        }
        return cls(common.exit_code(found.status), summary)

    @classmethod
    def failure(cls, path: Path, error: Exception) -> Outcome:
        message = str(error) or type(error).__name__
        return cls(common.USAGE_ERROR, {"path": str(path), "status": _FAILED, "message": message})


def print_one(outcome: Outcome, as_json: bool) -> None:
    s = outcome.summary
    if as_json:
        common.print_json(s)
        return
    shape, grid = (" x ".join(f"{n:,}" for n in s[key]) for key in ("shape", "grid_shape"))
    verdict = f"gap {s['gap']:.1e} on the uncompressed data" if outcome.code == 0 else s["message"]
    fields = {
        "data": f"{s['path']}: {shape} points ({', '.join(s['kernels'])}), on a grid of {grid}",
        "status": f"{s['status']}: {verdict}",
        "weights": f"l2 {s['l2']:.3g} ({s['rule']}), l1 {s['l1']:.3g}",
        "fit": f"misfit {s['misfit']:.4g}, noise {s['noise']:.4g}",
    }
    if s["phase"]:
        fields["phase"] = f"{s['phase']:.1f} degrees"
    if s["inversion_factor"]:
        fields["inversion factor"] = f"{s['inversion_factor']:.3f}"
    common.print_fields(fields | {"cost": f"{s['solves']} solves, {s['iterations']} iterations"})
    print()
    _print_table(_part_rows(s))
    remarks = [f"note: {note}" for note in s["notes"]] + [f"warning: {w}" for w in s["warnings"]]
    _print_lines(remarks + [f"wrote {file}" for file in s["files"]])


def print_batch(outcomes: Sequence[Outcome], as_json: bool) -> None:
    summaries = [outcome.summary for outcome in outcomes]
    if as_json:
        common.print_json(summaries)
        return
    rows = [["path", "status", "amplitude", "log mean", "peaks", "l2", "misfit/noise"]]
    remarks: dict[str, list[str]] = {}
    for s in summaries:
        rows.append([s["path"], s["status"]])
        said = (
            [f"{s['status']}: {s['message'].removeprefix(s['path'] + ': ')}"]
            if s["status"] != "optimal"
            else []
        )
        if s["status"] != _FAILED:
            means = zip(s["quantities"], s["total"]["log_mean"], _units(s), strict=True)
            rows[-1] += [
                f"{s['total']['amplitude']:.5g}",
                ", ".join(
                    f"{name} {scale * mean:.4g} {unit}" for name, mean, (unit, scale) in means
                ),
                str(len(s["peaks"])),
                f"{s['l2']:.3g}",
                f"{s['misfit'] / s['noise']:.2f}" if s["noise"] else "",
            ]
            said += [f"note: {n}" for n in s["notes"]] + [f"warning: {w}" for w in s["warnings"]]
        for remark in said:
            remarks.setdefault(remark, []).append(s["path"])
    _print_table(rows)
    _print_lines(
        [
            f"{paths[0]}{f' and {len(paths) - 1} more' if paths[1:] else ''}: {remark}"
            for remark, paths in remarks.items()
        ]
    )


def print_demo(outcome: Outcome, planted: dict[str, Any], as_json: bool) -> None:
    if as_json:
        common.print_json(outcome.summary | {"planted": planted})
        return
    print_one(outcome, as_json)
    print(
        f"\nPlanted, with a phase of {planted['phase']:g} degrees and an inversion factor of "
        f"{planted['inversion_factor']:g} ({'' if planted['recovered'] else 'NOT '}recovered):"
    )
    rows = [[f"{f:.1%}", f"{1e3 * t1:g}", f"{1e3 * t2:g}"] for f, t1, t2 in planted["components"]]
    _print_table([["fraction", "T1 (ms)", "T2 (ms)"], *rows])


def write_summary(path: Path, outcomes: Sequence[Outcome]) -> None:
    """One CSV row for each path, in SI units."""
    rows = []
    for _, s in outcomes:
        row = {key: s[key] for key in ("path", *_SCALARS) if key in s}
        if s["status"] != _FAILED:
            row |= {"amplitude": s["total"]["amplitude"], "peaks": len(s["peaks"])}
            labels = export.grid_labels(s["kernels"])
            for label, mean in zip(labels, s["total"]["log_mean"], strict=True):
                row[f"log mean {label}"] = mean
            for number, region in enumerate(s["regions"], start=1):
                row[f"region {number} fraction"] = region["fraction"]
            row["remarks"] = " ".join((*s["warnings"], *s["notes"]))
        rows.append(row)
    header = list(dict.fromkeys(key for row in rows for key in row))
    export.write_table(path, header, ([row.get(key) for key in header] for row in rows))


def _units(summary: dict[str, Any]) -> list[tuple[str, float]]:
    return [grid_unit(kernel) for kernel in summary["kernels"]]


def _part_rows(s: dict[str, Any]) -> list[list[str]]:
    named = list(zip(s["quantities"], _units(s), strict=True))
    rows = [["", "fraction", "amplitude"]]
    rows[0] += [f"{q} {what} ({u})" for what in ("top", "log mean") for q, (u, _) in named]
    parts = [
        (f"{kind} {i}", p) for kind in ("peak", "region") for i, p in enumerate(s[kind + "s"], 1)
    ]
    for name, part in [*parts, ("total", s["total"])]:
        errors = part["errors"] or {"fraction": None, "amplitude": None, "log_mean": [None] * 2}
        row = [name, f"{part['fraction']:.1%}", _with_error(part["amplitude"], errors["amplitude"])]
        if errors["fraction"] and name != "total":
            row[1] += f" +- {errors['fraction']:.1%}"
        scales = [scale for _, (_, scale) in named]
        row += [f"{scale * top:.3g}" for scale, top in zip(scales, part["position"], strict=True)]
        row += map(_with_error, part["log_mean"], errors["log_mean"], scales)
        rows.append([*row, "at the edge" if part["at_edge"] else ""])
    return rows


def _with_error(value: float, error: float | None, scale: float = 1.0) -> str:
    return f"{scale * value:.5g}" + ("" if error is None else f" +- {scale * error:.2g}")


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[common.plain(cell) for cell in row] for row in rows]
    columns = range(max(map(len, cells)))
    widths = [max(len(row[i]) for row in cells if i < len(row)) for i in columns]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_lines(lines: Sequence[str]) -> None:
    if lines:
        print("", *map(common.plain, lines), sep="\n")
