"""The presolve rules that need the entries of A: singleton rows, duplicate rows, empty columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.sides import Tightening, absorb, duplicates, return_to_copies
from matfree_operators.base import Indices, Vector

# Each round of singletons can fix variables and so make more. Few problems gain after this many.
MAX_ROUNDS = 20
# Larger dense matrices are not worth a sparse copy, since they seldom have such rows.
MAX_DENSE_ENTRIES = 10**6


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
        self._transposed = self._A.T  # a view, which SciPy is slow to make
        self.moves_multipliers = bool(self._singletons or self._duplicates)

    def restore(self, y: Vector, gradient: Vector) -> Vector:
        """Hand the multipliers of tightened sides back to the rows that they came from."""
        y = y.copy()
        return_to_copies(self._duplicates, y)
        for steps in reversed(self._singletons):
            z = gradient - self._transposed @ y
            for step in steps:
                y[step.rows] += step.take_over(z[step.targets]) / step.ratios
        return y

    def _live(self) -> tuple[sp.csr_array, Indices, Vector]:
        """A without its fixed columns, the rows that have a side, and the fixed activity."""
        model = self.tightened
        fixed = model.lower == model.upper
        A = self._A
        if fixed.any():
            A = A.copy()
            A.data[fixed[A.indices]] = 0.0
            A.eliminate_zeros()
        sided = np.flatnonzero(np.isfinite(model.row_lower) | np.isfinite(model.row_upper))
        return A, sided, self._A @ np.where(fixed, model.lower, 0.0)

    def _absorb_singletons(self) -> list[Tightening]:
        model = self.tightened
        # The multiplier of such a row is recovered from a gradient, which a kink does not have. A
        # smooth term must be evaluated inside the user's own bounds.
        if model.penalty.smooth or model.has_nonquadratic_terms:
            return []
        A, rows, activity = self._live()
        rows = rows[np.diff(A.indptr)[rows] == 1]
        kinks = np.broadcast_to(model.penalty.slope, model.c.shape)
        rows = rows[kinks[A.indices[A.indptr[rows]]] == 0]
        columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        sides = model.row_lower, model.row_upper
        return absorb(rows, columns, entries, activity[rows], sides, (model.lower, model.upper))

    def _merge_duplicates(self) -> list[Tightening]:
        model, (A, rows, activity) = self.tightened, self._live()
        copies, originals, ratios = duplicates(A, rows)
        shift, sides = (
            activity[copies] - ratios * activity[originals],
            (model.row_lower, model.row_upper),
        )
        return absorb(copies, originals, ratios, shift, sides, sides)

    def _fix_empty_columns(self) -> None:
        """A variable that has only a linear cost is set to its better bound, if that is finite."""
        model = self.tightened
        if model.terms or model.penalty.smooth or (model.Q and model.Q.op.stored() is None):
            return
        A, rows, _ = self._live()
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
