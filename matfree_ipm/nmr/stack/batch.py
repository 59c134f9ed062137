"""Certified fits of many decays on one axis, each at its own l2."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from matfree_ipm.nmr.model import SignalModel
from matfree_ipm.nmr.noise import noise_levels, slow_levels
from matfree_ipm.nmr.rules import LEAST, MOST, WEAKEST, allowed_misfit, interpolate, start_of_path
from matfree_ipm.nmr.stack.fits import multiply_rows, search_rows, solve_rows
from matfree_ipm.nmr.system import NEGLIGIBLE_FREEDOM
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import threads

STRIDE = 12  # kernels: beside other flaws, the misfit can have several dips along the table
# The most by which smoothing may raise the sum of squares of an echo train, as is usual for images:
# noise averages out over voxels, and the bias of smoothing does not.
IMAGE_RISE = 0.02
EXACT_FIT = 1.5e-8  # of the signal's norm, as for any fit: a smaller misfit is rounding


class Batch:
    """What all decays share: a model, and a `table` of kernels that may stand for its own.

    Signals and the unknowns F are rows, and `which` says the kernel of each. Signals are weighted.
    """

    def __init__(self, model: SignalModel, table: Any) -> None:
        self.model, self.system, self.table = model, model.system, table
        Q = self.system.smoothing.matrix
        self._Q = np.eye(table.shape[2]) if Q is None else Q.toarray()
        columns = self.system.weighting.apply(table.mT.reshape(-1, table.shape[1]))
        self._Kt = np.ascontiguousarray(columns.reshape(table.mT.shape))
        self._K = np.ascontiguousarray(self._Kt.mT)
        self._G = self._Kt @ self._K
        self._weak_l2 = WEAKEST * self.system.scale

    def search(self, signals: Matrix) -> tuple[Matrix, Indices]:
        """A start for each signal, and the kernel that fits it best with hardly any smoothing."""
        F, which = np.zeros((len(signals), len(self._Q))), np.zeros(len(signals), np.intp)
        if len(self.table) > 1:
            search_rows(threads(), self._weak_hessians, self._K, STRIDE, signals, F, which)
        return F, which

    def weak_fit(self, signals: Matrix) -> tuple[Matrix, Indices, Matrix, Vector]:
        """The same for signals without weights, solved, with residuals and degrees of freedom."""
        signals = self.system.weighting.apply(signals)
        (F, which), l2 = self.search(signals), np.full(len(signals), self._weak_l2)
        freedom = self.solve(signals, which, l2, F, count=True)
        return F, which, self.residuals(signals, which, F), freedom

    def solve(
        self, signals: Matrix, which: Indices, l2: Vector, F: Matrix, count: bool = False
    ) -> Vector:
        """Overwrite F, which is the start. With `count`, returns the degrees of freedom."""
        freedom, R = np.empty(len(F)), self._K[:, :0]
        if count:
            rank = np.count_nonzero(self._squares > NEGLIGIBLE_FREEDOM**2 * l2.min())
            R = self._R[:, :rank]
        B, R = _times(signals, self._K, which), np.ascontiguousarray(R)
        solve_rows(threads(), self._G, self._Q, R, B, which, l2, F, freedom)
        return freedom

    def residuals(self, signals: Matrix, which: Indices, F: Matrix) -> Matrix:
        return signals - _times(F, self._Kt, which)

    def predict(self, F: Matrix, which: Indices) -> Matrix:
        """The signals without weights or flaws."""
        return _times(F, np.ascontiguousarray(self.table.mT), which)

    def gaps(
        self, residuals: Matrix, signals: Matrix, which: Indices, l2: Vector, F: Matrix
    ) -> Vector:
        """How far each objective can be above its minimum, relative to itself."""
        correlation, pull = _times(residuals, self._K, which), l2[:, None] * (F @ self._Q)
        objective = (squares(residuals) + np.einsum("ij,ij->i", F, pull)) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            if l2.all():  # the objective bends by at least l2 times Q's least eigenvalue
                gradient = pull - correlation
                left = squares(np.where(F > 0, gradient, np.minimum(gradient, 0)))
                gap = left / (2 * l2 * self.system.smoothing.least_eigenvalue)
            else:
                gap = self._gaps_without_l2(correlation, which, F)
            exact = objective <= EXACT_FIT**2 * squares(signals) / 2
            return np.where(exact, 0.0, gap / objective)

    def _gaps_without_l2(self, correlation: Matrix, which: Indices, F: Matrix) -> Any:
        """The dual point is the residual less enough of a u with K'u > 0 to make it feasible."""
        slopes, sizes = (it[which] for it in self._ascents)
        shift = np.maximum((correlation / slopes).max(axis=1), 0)
        slack = shift[:, None] * slopes - correlation
        gaps = shift**2 * sizes / 2 + np.einsum("ij,ij->i", F, slack)
        return np.where(slopes.min(axis=1) > 0, gaps, np.inf)

    @cached_property
    def _ascents(self) -> tuple[Matrix, Vector]:
        """K'u and u'u for each kernel. u is the shortest mean of its columns at unit length."""
        count, n = self._G.shape[:2]
        norms = np.maximum(np.linalg.norm(self._K, axis=1), np.finfo(float).tiny ** 0.25)
        G, X = self._G / norms[:, None] / norms[..., None] + 1, np.zeros((count, n))
        none, each = np.ascontiguousarray(self._K[:, :0]), np.arange(count)
        solve_rows(threads(), G, self._Q, none, X + 1, each, np.zeros(count), X, np.empty(count))
        u = _times(X / norms, self._Kt, each)
        return _times(u, self._K, each), squares(u)

    @cached_property
    def _weak_hessians(self) -> Any:
        return self._G + self._weak_l2 * self._Q

    @cached_property
    def _R(self) -> Any:
        """For each kernel, rows of falling length with R'R = K'K."""
        values, vectors = np.linalg.eigh(self._G)
        rows = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT[:, ::-1]
        return rows[:, : self._K.shape[1]]

    @cached_property
    def _squares(self) -> Vector:
        """The eigenvalues of K Q⁻¹ K', for the first kernel."""
        R = self._R[0]
        return np.maximum(
            np.linalg.eigvalsh(R @ scipy.linalg.solve(self._Q, R.T, assume_a="pos")), 0
        )

    def automatic_l2(
        self, signals: Matrix, which: Indices, F: Matrix, noise: Vector | None
    ) -> Vector:
        """The rule "auto" for all rows in step. F is left at the last fit of each."""
        scale, count = self.system.scale, len(signals)
        power = np.where((power := squares(signals)) > 0, power, 1.0)
        sigma = noise_levels(signals) if noise is None else noise
        start = start_of_path(scale, sigma**2 / power, self.system.weighting.points)
        lowest, highest = np.log10(LEAST * scale / start), np.log10(MOST * scale / start)
        most = IMAGE_RISE if self.model.dims[0].kernel == "cpmg" else 1.0
        known: dict[int, Vector] = {}  # the misfits at start × 10^position, as far as solved

        def fit(rows: Indices, position: int, freedom: bool = False) -> tuple[Matrix, Vector]:
            own, part = signals[rows], F[rows]
            counted = self.solve(own, which[rows], start[rows] * 10.0**position, part, freedom)
            F[rows], residuals = part, self.residuals(own, which[rows], part)
            known.setdefault(position, np.full(count, np.nan))[rows] = squares(residuals)
            return residuals, counted

        rows, position = np.arange(count), 0
        fit(rows, position)
        level, target = np.zeros(count, int), np.empty(count)
        while rows.size:  # downwards, until a decade gains less than the fit absorbs
            position -= 1
            residuals, freedom = fit(rows, position, freedom=True)
            l2 = start[rows, None] * 10.0**position
            directions = (self._squares / (self._squares + l2)).sum(axis=1)
            sigma = noise_levels(residuals) if noise is None else noise[rows]
            allowed = allowed_misfit(sigma, slow_levels(residuals), freedom, directions)
            least, level[rows] = known[position][rows], position
            target[rows] = least + np.minimum(allowed, most * least)
            rows = rows[(known[position + 1][rows] > target[rows]) & (position - 1 >= lowest[rows])]
        chosen = np.full(count, np.nan)
        while np.isnan(chosen).any():  # and upwards, until the misfit passes the target
            chosen[np.isnan(chosen) & (position + 1 > highest)] = position
            rows = np.flatnonzero(np.isnan(chosen) & (level <= position))
            if position >= 0 and rows.size:
                fit(rows, position + 1)
            if rows.size:
                rows = rows[known[position + 1][rows] > target[rows]]
                low, high = known[position][rows], known[position + 1][rows]
                chosen[rows] = position + interpolate(target[rows], low, high)
            position += 1
        return start * 10.0**chosen


def squares(rows: Matrix) -> Vector:
    return np.einsum("ij,ij->i", rows, rows)


def _times(rows: Matrix, table: Any, which: Indices) -> Matrix:
    if len(table) == 1:
        return rows @ table[0]
    out = np.empty((len(rows), table.shape[2]))
    multiply_rows(threads(), rows, table, which, out)
    return out
