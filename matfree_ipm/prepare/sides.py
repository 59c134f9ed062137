"""Rows that only bound one variable, or repeat another row, and so hand their sides to it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from matfree_operators.base import Indices, Vector

# Sides that differ by this fraction are taken to agree: well below any useful tolerance.
CONSISTENT = 1e-11

Sides = tuple[Vector, Vector]


class Tightening(NamedTuple):
    """Each of `rows` gave its `targets` entry a lower (sign 1) or an upper (sign −1) side.

    The targets are variables for singleton rows, and other rows for duplicates. Each row is its
    target times its ratio.
    """

    rows: Indices
    targets: Indices
    ratios: Vector
    sign: float

    def take_over(self, owed: Vector) -> Vector:
        """The part of the targets' multipliers that belongs to these rows."""
        return np.where(self.sign * owed > 0, owed, 0.0)


def absorb(
    rows: Indices, targets: Indices, ratios: Vector, shift: Any, own: Sides, theirs: Sides
) -> list[Tightening]:
    """Move the `own` sides of rows = ratios × targets + shift into `theirs`, and free the rows.

    Rows that conflict are kept, for a certificate to name.
    """
    if not rows.size:
        return []
    (row_lower, row_upper), (lower, upper) = own, theirs
    sides = (row_lower[rows] - shift) / ratios, (row_upper[rows] - shift) / ratios
    low, high = np.minimum(*sides), np.maximum(*sides)
    new_lower, new_upper = lower.copy(), upper.copy()
    np.maximum.at(new_lower, targets, low)
    np.minimum.at(new_upper, targets, high)
    new_lower, new_upper = new_lower[targets], new_upper[targets]
    width = new_upper - new_lower
    touching = np.abs(width) <= CONSISTENT * np.minimum(np.abs(new_lower), np.abs(new_upper))
    if not (fine := (width > 0) | touching).any():
        return []
    steps = []
    for sign, side, old, new in ((1.0, low, lower, new_lower), (-1.0, high, upper, new_upper)):
        decisive = np.flatnonzero(fine & (side == new) & (side != old[targets]))
        decisive = decisive[np.unique(targets[decisive], return_index=True)[1]]
        steps.append(Tightening(rows[decisive], targets[decisive], ratios[decisive], sign))
    new_lower = np.minimum(new_lower, upper[targets])
    lower[targets[fine]] = new_lower[fine]
    upper[targets[fine]] = np.where(touching, new_lower, new_upper)[fine]
    row_lower[rows[fine]], row_upper[rows[fine]] = -np.inf, np.inf
    return [it for it in steps if it.rows.size] or steps[:1]  # one tells that rows were freed


def duplicates(A: Any, rows: Indices) -> tuple[Indices, Indices, Vector]:
    """Those of these rows that are a multiple of an earlier one, with that one and the factor."""
    rows = rows[np.diff(A.indptr)[rows] > 1]
    leading = A.data[A.indptr[rows]]
    # Rows with equal keys are candidates. Single precision hides the rounding of the sums.
    key = (A @ (2 + np.sin(np.arange(A.shape[1]) ** 1.5)))[rows] / leading
    key = key.astype(np.float32) + 1j * A.indices[A.indptr[rows]]
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[group] != np.arange(rows.size))
    copies, originals = rows[later], rows[first[group[later]]]
    ratios = leading[later] / leading[first[group[later]]]
    if copies.size == 0:
        return copies, originals, ratios
    excess = abs(A[copies] - A[originals] * ratios[:, None]) - 1e-14 * abs(A[copies])
    same = (excess > 0).sum(axis=1) == 0
    return copies[same], originals[same], ratios[same]


def return_to_copies(steps: list[Tightening], y: Vector) -> None:
    """Hand the multipliers of merged rows back, in place."""
    for step, owed in [(it, it.take_over(y[it.targets])) for it in steps]:
        y[step.rows] += owed / step.ratios
        y[step.targets] -= owed
