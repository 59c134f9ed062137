"""The inversion as a `Problem` on compressed kernels, whose claims are checked on the whole ones.

    minimize  ‖T(S − K1 F K2')‖²/2 + Σ l1 |F| + l2 F'QF/2,   with F ≥ 0 unless it is signed

Everything here is a matrix whose rows run along the last axis. K1 is the Kronecker product of the
kernels of all other axes, which is [[1]] if there are none.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
from numpy.linalg import multi_dot, norm
from scipy.sparse.linalg import splu

from matfree_ipm.model.problem import Problem
from matfree_ipm.nmr.kernels import Spectrum, decompose
from matfree_ipm.nmr.smoothing import Smoothing
from matfree_ipm.nmr.weighting import Mixed, Weighting
from matfree_ipm.runtime.memory import require_memory
from matfree_operators.base import Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.kronecker import kronecker

# Dropping singular values below σ moves the relative gap by at most σ²/l2. This is its share of
# the tolerance.
COMPRESSION_SHARE = 0.025
# Uneven weights couple what is dropped to what is kept, by about the signal-to-noise ratio.
WEIGHTED_MARGIN = 1e-3
# A singular value below this share of √l2 adds less than its square to the degrees of freedom.
NEGLIGIBLE_FREEDOM = 0.03
# Of the highest point: an interior method leaves no entry at exactly 0.
NEGLIGIBLE_AMPLITUDE = 1e-5


class System:
    """The kernels of one experiment, for any signal and any l2. `last` is the last one's."""

    def __init__(
        self,
        kernels: Sequence[Matrix],
        last: Spectrum,
        weighting: Weighting,
        l1: Any = 0.0,
        signed: bool = False,
        smoothing: str = "identity",
    ) -> None:
        leading: Any = np.ones((1, 1))
        self.kernels = reduce(np.kron, kernels[:-1], leading), kernels[-1]
        self.shape = self.kernels[0].shape[1], self.kernels[1].shape[1]
        self.smoothing = Smoothing(smoothing, [kernel.shape[1] for kernel in kernels])
        self.l1, self.signed = l1, signed
        self._unweighted = decompose(self.kernels[0]), last
        self._weigh(weighting)

    @property
    def norm(self) -> float:
        return float(self._gain * math.prod(each.values[0] for each in self._spectra))

    @property
    def scale(self) -> float:
        """The l2 at which the penalty is as strong as the data."""
        return self.norm**2 / self.smoothing.typical_eigenvalue

    def with_weighting(self, weighting: Weighting) -> System:
        other = copy.copy(self)
        other._weigh(weighting)
        return other

    def with_last(self, kernel: Matrix) -> System:
        """The system with another kernel on the last axis."""
        other = copy.copy(self)
        other.kernels = self.kernels[0], kernel
        other._unweighted = self._unweighted[0], decompose(kernel)
        return other.with_weighting(self.weighting)

    def with_smoothing(self, smoothing: Smoothing) -> System:
        other = copy.copy(self)
        other.smoothing = smoothing
        return other

    def predict(self, F: Matrix) -> Matrix:
        return multi_dot([self.kernels[0], F, self.kernels[1].T])

    def response(self, F: Matrix) -> Matrix:
        """T(K1 F K2')."""
        return self.weighting.apply(self.predict(F))

    def correlation(self, residuals: Matrix) -> Matrix:
        """The adjoint of `response`, which of the residuals is the misfit's negative gradient."""
        return multi_dot([self.kernels[0].T, self.weighting.adjoint(residuals), self.kernels[1]])

    def is_empty(self, signal: Matrix, residuals: Matrix) -> bool:
        """Whether F = 0 is exact for the weighted signal. A fit's residuals may rule that out."""
        if norm(residuals) < norm(signal) / 2:
            return False
        correlation = self.correlation(signal)
        return bool(((np.abs(correlation) if self.signed else correlation) <= self.l1).all())

    def problem(self, signal: Matrix, l2: float, tol: float, is_claim: bool) -> Problem:
        """The problem of the weighted signal, without the singular values that cannot matter at
        `tol`. If it `is_claim`, its solution is verified with all of them."""
        least = math.sqrt(COMPRESSION_SHARE * tol * l2 * self.smoothing.least_eigenvalue)
        # One kernel has so few singular values that leaving some out gains nothing.
        least = min(least, self._least_for_gradient(signal, tol)) if self.shape[0] > 1 else 0.0
        left, right = self._above(least * (1 if self.weighting.is_shared else WEIGHTED_MARGIN))
        C: Any = left.rows * right.rows if self.shape[0] == 1 else _product(left, right)
        if self.weighting.is_shared:
            d = left.basis.T @ signal @ right.basis
            aside = norm(signal - left.basis @ d @ right.basis.T) ** 2
        else:
            d = left.basis.T @ self.weighting.adjoint(signal) @ right.basis
            # In falling order, a triangular mixing leaves the small rows small.
            order = np.argsort(-np.outer(left.values, right.values), axis=None)
            triangle = self.weighting.triangle(left.basis, right.basis, order)
            d = scipy.linalg.solve_triangular(triangle, d.ravel()[order], trans="T")
            C = Mixed(triangle[:, np.argsort(order)], C)
            aside = max(norm(signal) ** 2 - d @ d, 0.0)
        l1 = self.l1.ravel() if np.ndim(self.l1) else self.l1
        keywords: dict[str, Any] = {"l1": l1, "lower": -math.inf if self.signed else 0}
        keywords |= self.smoothing.keywords(l2)
        compressed = {"C": C, "d": d.ravel(), "offset": aside / 2} | keywords
        if not is_claim:
            return Problem(**compressed)
        whole = Problem(C=_Whole(self, signal.shape), d=signal.ravel(), **keywords)
        return _Compressed(whole, **compressed)

    def directions(self, l2: float) -> float:
        """The degrees of freedom that the fit would have without its bounds."""
        if self.smoothing.matrix is not None:
            return self._trace(np.ones(self.shape, bool), l2)
        squares = self._values(self._spectra) ** 2
        return float((squares / (squares + l2)).sum())

    def freedom(self, F: Matrix, residuals: Matrix, l2: float) -> float:
        """The trace of the influence matrix, on the unknowns that are not held at zero."""
        if self.smoothing.matrix is None:
            correlation = self.correlation(residuals)
            free = (np.abs(correlation) if self.signed else correlation) > self.l1
        else:
            free = np.abs(F) > NEGLIGIBLE_AMPLITUDE * np.abs(F).max()
        return self._trace(free, l2)

    def _least_for_gradient(self, signal: Matrix, tol: float) -> float:
        """The singular value below which the weighted signal adds too little to the gradient to
        matter. It is the stricter limit only where the signal is mostly noise."""
        left, right = self._spectra
        values = self._values(self._spectra).ravel()
        order = np.argsort(values)
        parts = (values * multi_dot([left.basis.T, signal, right.basis]).ravel())[order]
        dropped = np.sqrt(np.cumsum((parts / (np.abs(parts).max() or 1.0)) ** 2))
        return float(values[order][np.argmax(dropped >= COMPRESSION_SHARE * tol * dropped[-1])]) / 2

    def _trace(self, free: Any, l2: float) -> float:
        """Σ s / (s + l2) over the eigenvalues s of K Q⁻¹ K', on the free unknowns."""
        least = NEGLIGIBLE_FREEDOM * math.sqrt(l2 * self.smoothing.typical_eigenvalue)
        left, right = self._above(least)
        rows = np.flatnonzero(self._values([left, right]) > least)
        if not (rows.size and free.any()):
            return 0.0
        if self.smoothing.matrix is None:
            gram = _product(left, right).gram_block(free.ravel().astype(float), rows, rows)
            assert gram is not None
        else:
            require_memory(8 * 3 * rows.size * int(free.sum()), "choosing l2 for this smoothing")
            (i, j), (k, m) = np.divmod(rows, right.values.size), np.nonzero(free)
            K, kept = left.rows[np.ix_(i, k)] * right.rows[np.ix_(j, m)], free.ravel()
            gram = K @ splu(self.smoothing.matrix[kept][:, kept].tocsc()).solve(K.T)
        squares = self._gain**2 * np.maximum(np.linalg.eigvalsh(gram), 0)
        return float((squares / (squares + l2)).sum())

    def _values(self, spectra: Sequence[Spectrum]) -> Matrix:
        """The singular values of the whole operator."""
        return self._gain * np.outer(spectra[0].values, spectra[1].values)

    def _weigh(self, weighting: Weighting) -> None:
        """Uneven weights stay outside the spectra. Their size is all that the estimates need."""
        self.weighting, (left, right) = weighting, self._unweighted
        if weighting.is_shared and not weighting.is_identity:
            right = right.with_basis(weighting.apply(right.basis.T).T)
        self._spectra = [left, right]
        self._gain = 1.0 if weighting.is_shared else math.sqrt(np.mean(weighting.weights**2))
        if self.norm == 0:
            raise ValueError("the kernel is zero on this grid")

    def _above(self, least: float) -> list[Spectrum]:
        """Each kernel's part that can give the whole operator a singular value above `least`."""
        return [
            spectrum.above(least * spectrum.values[0] / self.norm) for spectrum in self._spectra
        ]


class _Whole(Operator):
    """F ↦ T(K1 F K2'), flat."""

    def __init__(self, system: System, data_shape: tuple[int, ...]) -> None:
        self._system, self._data_shape = system, data_shape
        self.shape = math.prod(data_shape), math.prod(system.shape)

    def matvec(self, x: Vector) -> Vector:
        return self._system.response(x.reshape(self._system.shape)).ravel()

    def rmatvec(self, y: Vector) -> Vector:
        return self._system.correlation(y.reshape(self._data_shape)).ravel()


class _Compressed(Problem):
    def __init__(self, whole: Problem, **given: Any) -> None:
        super().__init__(**given)
        self._whole = whole

    def as_stated(self) -> Problem:
        return self._whole


def _product(left: Spectrum, right: Spectrum) -> Operator:
    return kronecker(from_matrix(left.rows), from_matrix(right.rows))
