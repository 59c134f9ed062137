"""The part of a grid that the measured times determine.

A component that is gone after a few echoes needs a large amplitude to match a little noise, and a
few percent of it move the log mean by tens. One that hardly decays is as likely an offset.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from matfree_ipm.nmr.digits import percent, rounded
from matfree_ipm.nmr.kernels import grid_unit, quantity_names
from matfree_ipm.nmr.peaks import FAINTEST, LEAST_FRACTION, SHOULDER
from matfree_operators.base import Indices, Matrix, Vector

EVIDENT = 5.0  # in standard deviations: a fit makes weaker parts out of noise


def determined(marginals: Matrix, unseen: Any, strength: Callable[[Indices, Any], Any]) -> Any:
    """For each row, the grid without the minor peaks at its ends that are faint or `unseen`.

    `strength(rows, masks)` is the norm of the signal of these parts, in units of the noise.
    """
    marginals = np.where(marginals > FAINTEST * marginals.max(axis=1, keepdims=True), marginals, 0)
    first = _outer_points(marginals, unseen, strength)
    last = _outer_points(marginals[:, ::-1], unseen[::-1], lambda i, m: strength(i, m[:, ::-1]))
    index = np.arange(marginals.shape[1])
    return (first[:, None] <= index) & (last[:, None] <= index[::-1])


def notes(
    kernels: Sequence[str],
    grids: Sequence[Vector],
    spans: Sequence[tuple[float, float]],
    share: float,
) -> Iterator[str]:
    """What was left out, if that share of the signal matters."""
    cuts = []
    for quantity, kernel, grid, span in zip(
        quantity_names(kernels), kernels, grids, spans, strict=True
    ):
        unit, scale = grid_unit(kernel)
        for word, at, end in zip(("below", "above"), span, grid[[0, -1]], strict=True):
            cuts += [f"{quantity} {word} {rounded(scale * at, digits=2)} {unit}"] * bool(at != end)
    if cuts:
        yield from left_out(abs(share), f"has {' or '.join(cuts)},")


def left_out(share: float, place: str = "lies") -> Iterator[str]:
    if share >= LEAST_FRACTION:
        yield (
            f"{percent(share)} of the fitted signal {place} where the data do not determine it. "
            "It is left out of the distribution (option: grids)."
        )


def _outer_points(marginals: Matrix, unseen: Any, strength: Callable[[Indices, Any], Any]) -> Any:
    """How many points at the start of each row hold only such peaks."""
    index, rows = np.arange(marginals.shape[1]), np.arange(len(marginals))
    counts = np.zeros(rows.size, int)
    while rows.size:
        rest = index >= counts[rows, None]
        heights = marginals[rows] * rest
        highest, here = np.maximum.accumulate(heights, axis=1)[:, :-1], heights[:, :-1]
        valley = ((here < heights[:, 1:]) & (here < SHOULDER * highest)).argmax(axis=1)
        outer = index < valley[:, None]
        minor = (valley > 0) & (2 * (marginals[rows] * outer).sum(1) < marginals[rows].sum(1))
        rows, valley, peak, heights = (it[minor] for it in (rows, valley, outer & rest, heights))
        goes = unseen[(heights * peak).argmax(axis=1)] | (strength(rows, peak) < EVIDENT)
        rows = rows[goes]
        counts[rows] = valley[goes]
    return counts
