"""The presolve rules that need the entries of A: singleton rows, duplicate rows, empty columns."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_operators.base import Indices, Vector

# Sides that differ by this fraction are taken to agree: well below any useful tolerance.
CONSISTENT = 1e-11
# Each round of singletons can fix variables and so make more. Few problems gain after this many.
MAX_ROUNDS = 20
# Larger dense matrices are not worth a sparse copy, since they seldom have such rows.
MAX_DENSE_ENTRIES = 10**6


class Tightening(NamedTuple):
    """Each of `rows` gave its `targets` entry a lower (sign 1) or an upper (sign −1) side.

    The targets are variables for singleton rows, and other rows for duplicates. Each row is its
    target times its ratio.
    """

    rows: Indices
    targets: Indices
    ratios: Vector
    sign: float

    def take_over(self, multipliers: Vector) -> Vector:
        """The part of the targets' multipliers that belongs to these rows."""
        owed = multipliers[self.targets]
        return np.where(self.sign * owed > 0, owed, 0.0)


class StoredRules:
    """`tightened` has the same solutions, with the absorbed rows free and empty columns fixed."""

    @staticmethod
    def apply_to(model: Model) -> bool:
        A = model.A.stored() if model.has_rows and not model.paired else None
        return A is not None and (sp.issparse(A) or A.size <= MAX_DENSE_ENTRIES)

    def __init__(self, model: Model) -> None:
        self._A = sp.csr_array(model.A.stored(), copy=True)
        self._A.sum_duplicates()
        self._A.eliminate_zeros()
        self.tightened = replace(
            model,
            lower=model.lower.copy(),
            upper=model.upper.copy(),
            row_lower=model.row_lower.copy(),
            row_upper=model.row_upper.copy(),
        )
        self._singletons: list[list[Tightening]] = []
        while len(self._singletons) < MAX_ROUNDS and (found := self._absorb_singletons()):
            self._singletons.append(found)
        self._duplicates = self._merge_duplicates()
        self._fix_empty_columns()
        self.moves_multipliers = bool(self._singletons or self._duplicates)

    def restore(self, y: Vector, gradient: Vector) -> Vector:
        """Hand the multipliers of tightened sides back to the rows that they came from."""
        merged, y = y, y.copy()
        for step in self._duplicates:
            owed = step.take_over(merged)
            y[step.rows] += owed / step.ratios
            y[step.targets] -= owed
        for steps in reversed(self._singletons):
            z = gradient - self._A.T @ y
            for step in steps:
                y[step.rows] += step.take_over(z) / step.ratios
        return y

    def _live(self) -> tuple[sp.csr_array, Indices, Vector]:
        """A without its fixed columns, the rows that have a side, and the fixed activity."""
        model = self.tightened
        fixed = model.lower == model.upper
        A = self._A.copy()
        A.data[fixed[A.indices]] = 0.0
        A.eliminate_zeros()
        sided = np.flatnonzero(np.isfinite(model.row_lower) | np.isfinite(model.row_upper))
        return A, sided, self._A @ np.where(fixed, model.lower, 0.0)

    def _absorb_singletons(self) -> list[Tightening]:
        model, (A, rows, activity) = self.tightened, self._live()
        rows = rows[np.diff(A.indptr)[rows] == 1]
        # Their multipliers are recovered from a gradient, and a smooth term is evaluated inside the
        # user's own bounds.
        if model.penalty.smooth or model.has_kinks:
            return []
        kinks = np.broadcast_to(model.penalty.slope, model.c.shape)
        rows = rows[kinks[A.indices[A.indptr[rows]]] == 0]
        columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        return self._absorb(rows, columns, entries, activity[rows], model.lower, model.upper)

    def _merge_duplicates(self) -> list[Tightening]:
        model, (A, rows, activity) = self.tightened, self._live()
        rows = rows[np.diff(A.indptr)[rows] > 1]
        leading = A.data[A.indptr[rows]]
        # Rows with equal keys are candidates. Single precision hides the rounding of the sums.
        key = (A @ np.random.default_rng(0).uniform(1, 2, A.shape[1]))[rows] / leading
        _, first, group = np.unique(key.astype(np.float32), return_index=True, return_inverse=True)
        later = np.flatnonzero(first[group] != np.arange(rows.size))
        copies, originals = rows[later], rows[first[group[later]]]
        ratios = leading[later] / leading[first[group[later]]]
        if copies.size == 0:
            return []
        excess = abs(A[copies] - A[originals] * ratios[:, None]) - 1e-14 * abs(A[copies])
        same = (excess > 0).sum(axis=1) == 0
        copies, originals, ratios = copies[same], originals[same], ratios[same]
        shift = activity[copies] - ratios * activity[originals]
        return self._absorb(copies, originals, ratios, shift, model.row_lower, model.row_upper)

    def _absorb(
        self,
        rows: Indices,
        targets: Indices,
        ratios: Vector,
        shift: Vector,
        lower: Vector,
        upper: Vector,
    ) -> list[Tightening]:
        """Move the sides of rows = ratios × targets + shift into the targets' own sides."""
        model = self.tightened
        sides = (model.row_lower[rows] - shift) / ratios, (model.row_upper[rows] - shift) / ratios
        low, high = np.minimum(*sides), np.maximum(*sides)
        new_lower, new_upper = lower.copy(), upper.copy()
        np.maximum.at(new_lower, targets, low)
        np.minimum.at(new_upper, targets, high)
        width = new_upper - new_lower
        touching = np.abs(width) <= CONSISTENT * np.minimum(np.abs(new_lower), np.abs(new_upper))
        fine = ((width > 0) | touching)[targets]
        if not fine.any():
            return []
        steps = []
        for sign, side, old, new in ((1.0, low, lower, new_lower), (-1.0, high, upper, new_upper)):
            decisive = np.flatnonzero(fine & (side == new[targets]) & (side != old[targets]))
            decisive = decisive[np.unique(targets[decisive], return_index=True)[1]]
            steps.append(Tightening(rows[decisive], targets[decisive], ratios[decisive], sign))
        changed = targets[fine]
        lower[changed] = np.minimum(new_lower, upper)[changed]
        upper[changed] = np.where(touching, lower, new_upper)[changed]
        model.row_lower[rows[fine]], model.row_upper[rows[fine]] = -np.inf, np.inf
        return steps

    def _fix_empty_columns(self) -> None:
        """A variable that has only a linear cost is set to its better bound, if that is finite."""
        model, (A, rows, _) = self.tightened, self._live()
        if model.terms or model.penalty.smooth or (model.Q and model.Q.op.stored() is None):
            return
        alone = (np.bincount(A[rows].indices, minlength=A.shape[1]) == 0) & np.logical_not(
            model.penalty.is_coercive
        )
        if model.Q is not None:
            alone &= model.Q.diagonal == 0
        c = model.c[alone]
        best = np.where(c == 0, 0.0, np.copysign(np.inf, -c))
        best = np.clip(best, model.lower[alone], model.upper[alone])
        columns = np.flatnonzero(alone)[np.isfinite(best)]
        model.lower[columns] = model.upper[columns] = best[np.isfinite(best)]
