"""What the page's scripts know of a run."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.io.text import plain
from matfree_ipm.nmr.exponentials import Exponentials
from matfree_ipm.nmr.export import grid_labels
from matfree_ipm.nmr.figure import wording
from matfree_ipm.nmr.figure.curve import spread_of
from matfree_ipm.nmr.figure.guides import Pair, contour_levels, guide_lines
from matfree_ipm.nmr.figure.trains import shown_trains
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import grid_unit
from matfree_ipm.nmr.peaks import Errors, Peak

Ranges = Sequence[tuple[float, float]]


class PageSample(NamedTuple):
    """An inversion, with all that is said of it. A region has a range for each of its axes."""

    name: str
    found: Inversion
    regions: Sequence[Ranges]
    notes: Sequence[str]
    warnings: Sequence[str]
    exponentials: Exponentials | None = None


class Failure(NamedTuple):
    """A file or a run that gave no inversion."""

    name: str
    message: str


def run_content(run: PageSample | Failure) -> dict[str, Any]:
    """Grids and limits are in SI units, and amplitudes are calibrated."""
    if isinstance(run, Failure):
        return {"name": run.name, "status": "error", "message": plain(run.message)}
    found = run.found
    (factor, unit), axes = wording.calibration(found), range(len(found.grids))
    return {
        "name": run.name,
        "kind": "–".join(map(wording.symbol, found.quantities)),
        "status": str(found.status),
        "unit": unit,
        "axes": [_axis(found, axis) for axis in axes],
        "values": base64.b64encode((factor * found.distribution).astype("<f8").tobytes()).decode(),
        "maps": [_map(found, pair) for pair in combinations(axes, 2)],
        "spread": _drawn(factor * spread_of(found, 0)),
        "parts": _parts(found, run.regions),
        "exponentials": _exponentials(found, run.exponentials) if run.exponentials else [],
        "fit": _fit(found),
        "facts": _facts(found),
        "notes": [*map(plain, run.notes)],
        "warnings": [*map(plain, run.warnings)],
    }


def _axis(found: Inversion, axis: int) -> dict[str, Any]:
    quantity, (unit, scale) = found.quantities[axis], grid_unit(found.kernels[axis])
    return {
        "quantity": quantity,
        "symbol": wording.symbol(quantity),
        "label": grid_labels(found.kernels)[axis],
        "unit": unit,
        "power": round(math.log10(scale)),
        "grid": found.grids[axis].tolist(),
    }


def _map(found: Inversion, pair: Pair) -> dict[str, Any]:
    lines = guide_lines(found, pair)
    return {
        "pair": pair,
        "guides": [{"label": label, "x": _drawn(x), "y": _drawn(y)} for label, x, y in lines],
        "top": wording.calibration(found)[0] * float(contour_levels(found, pair)[-1]),
    }


def _parts(found: Inversion, regions: Sequence[Ranges]) -> list[dict[str, Any]]:
    """The rows of the table of peaks."""
    rows = [_row(found, "Total", found.total)]
    for index, peak in enumerate(found.peaks, start=1):
        mark = {"mark": str(index), "position": peak.position, "ratio": wording.ratio(found, peak)}
        rows.append(_row(found, f"Peak {index}", peak) | mark)
    for edge in found.edges:
        mark = {"mark": "unlocated", "position": edge.position, "means": []}
        rows.append(_row(found, "Unlocated, at an end of the grid", edge) | mark)
    for ranges in regions:
        name = wording.region_limits(found, ranges)
        try:
            row = _row(found, name, found.region(*ranges))
        except ValueError:  # one region serves samples with different grids
            row = {"name": name, "share": "no grid point", "amplitude": "", "means": []}
        limits = [[max(low, 0), high if high < math.inf else None] for low, high in ranges]
        rows.append(row | {"limits": limits})
    return rows


def _exponentials(found: Inversion, fit: Exponentials) -> list[dict[str, Any]]:
    whole = np.abs(fit.amplitudes).sum() or 1.0
    columns = fit.times, fit.time_errors, fit.amplitudes, fit.amplitude_errors
    parts = (
        Peak((time,), (time,), size, size / whole, False, Errors(error, math.nan, (time_error,)))
        for time, time_error, size, error in np.transpose(columns).tolist()
    )
    return [_row(found, f"Exponential {i}", part) for i, part in enumerate(parts, start=1)]


def _row(found: Inversion, name: str, part: Peak) -> dict[str, Any]:
    return {
        "name": name,
        "share": wording.share(part),
        "amplitude": wording.amplitude(found, part),
        "means": [wording.log_mean(found, part, axis) for axis in range(len(found.grids))],
        "numbers": _numbers(found, part),
        "errors": part.errors and _numbers(found, part.errors),
    }


def _numbers(found: Inversion, part: Peak | Errors) -> dict[str, Any]:
    """With all their digits, for a saved table."""
    values = part.fraction, wording.calibration(found)[0] * part.amplitude, *part.log_mean
    share, amplitude, *means = (value if math.isfinite(value) else None for value in values)
    return {"share": share, "amplitude": amplitude, "means": means}


def _fit(found: Inversion) -> dict[str, Any]:
    trains = shown_trains(found)
    rows = [
        {key: value if key == "step" else _drawn(value) for key, value in vars(train).items()}
        for train in trains.rows
    ]
    return vars(trains) | {"rows": rows}


def _facts(found: Inversion) -> list[tuple[str, str]]:
    facts = [
        ("Status", plain(found.status if found.status == "optimal" else found.message)),
        ("Weight", wording.weight(found)),
        ("Misfit", wording.number(found.misfit)),
        ("Noise", wording.number(found.noise)),
        ("Points", " × ".join(map(str, found.signal.shape))),
        ("Grid", " × ".join(map(str, found.distribution.shape))),
    ]
    if found.phase:
        facts.append(("Phase", f"{wording.number(found.phase)}°"))
    if found.inversion_factor is not None:
        facts.append(("Inversion factor", wording.number(found.inversion_factor)))
    if found.calibration:
        factor, unit = wording.calibration(found)
        facts.append(
            ("Calibration", f"{wording.number(factor, digits=5)} {unit} per unit of signal")
        )
    if len(found.samples):
        facts.append(("Resamples", str(len(found.samples))))
    return facts


def _drawn(values: Any) -> list[float | None]:
    """With no more digits than a plot needs, and None for what JSON cannot hold."""
    return [float(f"{v:.6g}") if math.isfinite(v) else None for v in np.ravel(values).tolist()]
