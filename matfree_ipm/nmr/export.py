"""Inversions as CSV tables, in SI units."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.files import PathLike, atomic_write
from matfree_ipm.io.text import plain
from matfree_ipm.nmr.checks import require_type
from matfree_ipm.nmr.inversion import Inversion, named_parts
from matfree_ipm.nmr.kernels import CUSTOM, quantity_names
from matfree_ipm.nmr.peaks import Peak
from matfree_ipm.nmr.stack_result import StackInversion

MAP_HEADINGS = {"refocusing": "refocusing (degrees)", "inversion_factor": "inversion factor"}
_FORMULA_STARTS = ("=", "+", "-", "@")


def save_csv(found: Inversion, prefix: PathLike, regions: Sequence[Peak] = ()) -> list[Path]:
    """Write an inversion as CSV tables in SI units, and return their paths.

    Parameters
    ----------
    found
        What `invert` returned.
    prefix
        The tables are PREFIX.distribution.csv, .peaks.csv, .fit.csv and, for several axes,
        .marginals.csv.
    regions
        Parts from `found.region`, which are listed after the peaks.
    """
    require_type(found, "found", Inversion)
    labels = grid_labels(found.kernels)
    axis_labels = [
        {"diffusion": "b (s/m2)", CUSTOM: "axis"}.get(kernel, "time (s)")
        for kernel in found.kernels
    ]
    for i, label in enumerate(steps := axis_labels[:-1]):
        axis_labels[i] = f"step {i + 1} {label}" if len(steps) > 1 else f"step {label}"
    amplitudes = {"amplitude": found.distribution}
    if len(found.samples):
        amplitudes["amplitude error"] = found.deviation(found.samples, found.distribution)
    if found.calibration:
        amplitudes["calibrated amplitude"] = found.calibration.factor * found.distribution
    fit = {"signal": found.signal, "fitted": found.fitted, "residual": found.residuals}
    parts = [_part_row(found, name, part) for name, part in named_parts(found, regions)]
    tables: dict[str, tuple[Iterable[str], Iterable[Iterable[Any]]]] = {
        "distribution": ([*labels, *amplitudes], _long_form(found.grids, amplitudes.values())),
        "peaks": (parts[0], [row.values() for row in parts]),
        "fit": ([*axis_labels, *fit], _long_form(found.axes, fit.values())),
    }
    if len(labels) > 1:
        curves = zip(labels, found.grids, found.marginals, strict=True)
        rows = [
            (label, *point) for label, *curve in curves for point in np.transpose(curve).tolist()
        ]
        tables["marginals"] = (["quantity", "value", "amplitude"], rows)
    paths = [Path(f"{prefix}.{name}.csv") for name in tables]
    for path, (header, body) in zip(paths, tables.values(), strict=True):
        write_table(path, header, body)
    return paths


def map_names(regions: int) -> list[str]:
    """The maps of a stack that every kind of output shows, unless they are None."""
    fractions = [f"region {i + 1} fraction" for i in range(regions)]
    return ["amplitude", "log_mean", *fractions, "misfit", "refocusing", "inversion_factor"]


def stack_maps(found: StackInversion, ranges: Sequence[tuple[float, float]]) -> dict[str, Any]:
    fractions = [found.fraction(*limits) for limits in ranges]
    maps = [found.amplitude, found.log_mean, *fractions, found.misfit]
    named = zip(
        map_names(len(ranges)), [*maps, found.refocusing, found.inversion_factor], strict=True
    )
    return {name: values for name, values in named if values is not None}


def save_stack_csv(
    found: StackInversion, path: PathLike, ranges: Sequence[tuple[float, float]] = ()
) -> None:
    """Write a row for each decay. Those of a log also hold its distribution.

    The notes concern the whole stack, and stand in the first row alone.
    """
    (label,), indices = grid_labels([found.kernel]), np.indices(found.status.shape)
    columns: list[tuple[str, Any]] = [(f"index {i + 1}", it) for i, it in enumerate(indices)]
    if found.labels is not None:
        columns = [(_as_plain_text(found.label or "depth"), found.labels)]
    maps = {"status": found.status} | stack_maps(found, ranges)
    maps |= {name: getattr(found, name) for name in ("noise", "l2", "gap")}
    maps |= {name: maps.pop(name) for name in MAP_HEADINGS if name in maps}  # the rarer ones last
    if found.notes:
        maps["notes"] = np.full(found.status.size, None)
        maps["notes"][:1] = " ".join(found.notes)
    headings = MAP_HEADINGS | {"log_mean": f"log mean {label}"}
    columns += [(headings.get(name, name), it) for name, it in maps.items()]
    if found.status.ndim == 1:
        curves = zip(found.grid, found.distribution.T, strict=True)
        columns += [(f"at {label} {value:.6g}", amplitudes) for value, amplitudes in curves]
    header, arrays = zip(*columns, strict=True)
    rows = zip(*(map(np.ravel(it).item, range(found.status.size)) for it in arrays), strict=True)
    write_table(path, header, ([None if it != it else it for it in row] for row in rows))


def _part_row(found: Inversion, name: str, part: Peak) -> dict[str, Any]:
    row: dict[str, Any] = {"part": name, "amplitude": part.amplitude, "fraction": part.fraction}
    labels = grid_labels(found.kernels)
    row |= {f"position {label}": v for label, v in zip(labels, part.position, strict=True)}
    row |= {f"log mean {label}": v for label, v in zip(labels, part.log_mean, strict=True)}
    row["at edge"] = part.at_edge
    if errors := part.errors:
        row |= {"amplitude error": errors.amplitude, "fraction error": errors.fraction}
        row |= {f"log mean error {n}": v for n, v in zip(labels, errors.log_mean, strict=True)}
        row |= {f"position error {n}": v for n, v in zip(labels, errors.position, strict=True)}
    if found.calibration:
        row |= {"calibrated amplitude": part.calibrated, "unit": found.calibration.unit}
    return row


def grid_labels(kernels: Sequence[str]) -> list[str]:
    units = [{"diffusion": " (m2/s)", CUSTOM: ""}.get(kernel, " (s)") for kernel in kernels]
    return [quantity + unit for quantity, unit in zip(quantity_names(kernels), units, strict=True)]


def write_table(path: PathLike, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file in which no text can act as a spreadsheet's formula."""
    with atomic_write(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(header)
        writer.writerows(
            [_as_plain_text(v) if isinstance(v, str) else v for v in row] for row in rows
        )
        text.detach()


def _as_plain_text(text: str) -> str:
    return plain(f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text)


def _long_form(axes: Sequence[Any], arrays: Iterable[Any]) -> Iterable[list[float]]:
    """One row for each point: its coordinates, then its value in each array."""
    columns = [*np.meshgrid(*axes, indexing="ij"), *arrays]
    return (row.tolist() for row in np.column_stack([column.ravel() for column in columns]))
