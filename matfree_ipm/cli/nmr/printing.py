"""What `matfree-ipm nmr` prints: its progress, and one inversion in full or a batch as a table."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matfree_ipm.cli import common
from matfree_ipm.cli.nmr.outcome import FAILED, RunOutcome
from matfree_ipm.model import log
from matfree_ipm.nmr.digits import DIGITS, TOTAL_DIGITS, percent, rounded
from matfree_ipm.nmr.kernels import grid_unit

_SIGN = "+-"  # any terminal has these


def print_one(outcome: RunOutcome, as_json: bool) -> None:
    s = outcome.summary
    if as_json:
        common.print_json(s)
        return
    shape, grid = (" x ".join(f"{n:,}" for n in s[key]) for key in ("shape", "grid_shape"))
    verdict = f"gap {s['gap']:.1e} on the uncompressed data" if outcome.code == 0 else s["message"]
    on = "" if s["smoothing"] == "identity" else f" on the {s['smoothing']}"
    fields = {
        "data": f"{s['path']}: {shape} points ({', '.join(s['kernels'])}), on a grid of {grid}",
        "status": f"{s['status']}: {verdict}",
        "weights": f"l2 {s['l2']:.3g} ({s['rule']}){on}, l1 {s['l1']:.3g}",
        "fit": f"misfit {s['misfit']:.3g}, noise {s['noise']:.3g}",
    }
    if s["phase"]:
        fields["phase"] = f"{s['phase']:.1f} degrees"
    if s["inversion_factor"]:
        fields["inversion factor"] = f"{s['inversion_factor']:.2f}"
    if scale := s["calibration"]:
        fields["calibration"] = f"{scale['factor']:.5g} {scale['unit']} for each unit of signal"
    common.print_fields(fields | {"cost": f"{s['solves']} solves, {s['iterations']} iterations"})
    print()
    common.print_table(_part_rows(s))
    if s["exponentials"]:
        print()
        common.print_table(_exponential_rows(s))
    print_remarks(s)


def print_remarks(s: dict[str, Any]) -> None:
    remarks = [f"note: {note}" for note in s["notes"]] + [f"warning: {w}" for w in s["warnings"]]
    _print_lines(remarks + [f"wrote {file}" for file in s["files"]])


def print_batch(outcomes: Sequence[RunOutcome], files: Sequence[Path], as_json: bool) -> None:
    summaries = [outcome.summary for outcome in outcomes]
    if as_json:
        common.print_json(summaries)
        return
    rows = [["path", "status", "amplitude", "log mean", "peaks", "l2", "misfit/noise"]]
    remarks: dict[str, list[str]] = {}
    for s in summaries:
        name = f"{s['path']}: {s['run']}" if s["run"] else s["path"]
        rows.append([name, s["status"]])
        message = s["message"].removeprefix(f"{Path(s['path']).name}: ")
        said = [] if s["status"] == "optimal" else [f"{s['status']}: {message}"]
        if s["status"] != FAILED:
            means = zip(s["quantities"], _values(s, s["total"], "log_mean"), _units(s), strict=True)
            rows[-1] += [
                f"{_amplitude(s, s['total'])} {_unit(s)}".strip(),
                ", ".join(f"{quantity} {mean} {unit}" for quantity, mean, (unit, _) in means),
                str(len(s["peaks"])),
                f"{s['l2']:.3g}",
                f"{s['misfit'] / s['noise']:.2f}" if s["noise"] else "",
                *map(_fraction, s["regions"]),
            ]
            headings = [f"region {i + 1}" for i in range(len(s["regions"]))]
            if s["exponentials"]:
                parts = _exponential_rows(s)[1:]
                headings.append("exponentials")
                rows[-1].append(", ".join(f"{a} at {t} {_units(s)[0][0]}" for _, a, t in parts))
            rows[0][7 : 7 + len(headings)] = headings
            said += [f"note: {n}" for n in s["notes"]] + [f"warning: {w}" for w in s["warnings"]]
        for remark in said:
            remarks.setdefault(remark, []).append(name)
    common.print_table(rows)
    lines = [
        f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {remark}"
        for remark, names in remarks.items()
    ]
    _print_lines(lines + [f"wrote {file}" for file in files])


def _units(summary: dict[str, Any]) -> list[tuple[str, float]]:
    return [grid_unit(kernel) for kernel in summary["kernels"]]


def _unit(s: dict[str, Any]) -> str:
    return s["calibration"]["unit"] if s["calibration"] else ""


def _amplitude_heading(s: dict[str, Any]) -> str:
    return f"amplitude ({_unit(s)})" if _unit(s) else "amplitude"


def _part_rows(s: dict[str, Any]) -> list[list[str]]:
    named = list(zip(s["quantities"], _units(s), strict=True))
    rows = [["", "fraction", _amplitude_heading(s)]]
    rows[0] += [f"{q} {what} ({u})" for what in ("top", "log mean") for q, (u, _) in named]
    kinds = ("peak", "edge", "region")
    parts = [(f"{kind} {i}", part) for kind in kinds for i, part in enumerate(s[kind + "s"], 1)]
    for name, part in [*parts, ("total", s["total"])]:
        fraction = percent(part["fraction"]) if name == "total" else _fraction(part)
        places = [*_values(s, part, "position"), *_values(s, part, "log_mean")]
        rows.append([name, fraction, _amplitude(s, part), *places])
    return rows


def _exponential_rows(s: dict[str, Any]) -> list[list[str]]:
    fit, ((unit, scale),) = s["exponentials"], _units(s)
    rows = [["", _amplitude_heading(s), f"{s['quantities'][0]} ({unit})"]]
    for i, value in enumerate(fit["times"]):
        size = {
            "amplitude": fit["amplitudes"][i],
            "errors": {"amplitude": fit["amplitude_errors"][i]},
        }
        place = rounded(scale * value, scale * fit["time_errors"][i], sign=_SIGN)
        rows.append([f"exponential {i + 1}", _amplitude(s, size), place])
    return rows


def _fraction(part: dict[str, Any]) -> str:
    return percent(part["fraction"], part["errors"] and part["errors"]["fraction"], _SIGN)


def _amplitude(s: dict[str, Any], part: dict[str, Any]) -> str:
    factor = s["calibration"]["factor"] if s["calibration"] else 1.0
    error = part["errors"] and factor * part["errors"]["amplitude"]
    digits = TOTAL_DIGITS if part is s["total"] else DIGITS
    return rounded(factor * part["amplitude"], error, digits, _SIGN)


def _values(s: dict[str, Any], part: dict[str, Any], name: str) -> list[str]:
    """A position or a log mean on each axis, in the unit shown."""
    errors = part["errors"][name] if part["errors"] else [0.0] * len(part[name])
    each = zip(part[name], errors, _units(s), strict=True)
    return [rounded(scale * value, scale * error, sign=_SIGN) for value, error, (_, scale) in each]


def _print_lines(lines: Sequence[str]) -> None:
    if lines:
        print("", *map(common.plain, lines), sep="\n")


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the number done and the total. Off a terminal it prints each tenth."""
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(file=sys.stderr), transient=True) as bar:
            task = bar.add_task("Inverting", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    printed = 0

    def tell(done: int, total: int) -> None:
        nonlocal printed
        if shown and 10 * done // total > printed:
            printed = 10 * done // total
            log.write(f"Inverted {done:,} of {total:,}")

    yield tell
