"""The inversion as a `Problem` on compressed kernels, whose claims are checked on the whole ones.

    minimize  ‖T(S − K1 F K2')‖²/2 + l1 Σ|F| + l2 ‖F‖²/2,   with F ≥ 0 unless it is signed

Everything here is a matrix: a 1-D signal is one row, with K1 = [[1]].
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.linalg import multi_dot, norm

from matfree_ipm.model.problem import Problem
from matfree_ipm.nmr.spectrum import Spectrum, decompose
from matfree_ipm.nmr.weighting import Mixed, Weighting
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


class System:
    """The kernels of one experiment, for any signal and any l2."""

    def __init__(
        self, kernels: Sequence[Matrix], weighting: Weighting, l1: float, signed: bool
    ) -> None:
        self.kernels = [np.ones((1, 1)), *kernels][-2:]
        self.shape = self.kernels[0].shape[1], self.kernels[1].shape[1]
        self.weighting, self.l1, self.signed = weighting, l1, signed
        first, second = self.kernels
        if weighting.is_shared:
            second = weighting.apply(second.T).T
        self._spectra = [decompose(first), decompose(second)]
        # Uneven weights stay outside the spectra. Their size is all that the estimates need.
        self._gain = 1.0 if weighting.is_shared else math.sqrt(np.mean(weighting.weights**2))
        self.norm = float(self._gain * math.prod(each.values[0] for each in self._spectra))
        if self.norm == 0:
            raise ValueError("the kernel is zero on this grid")

    def predict(self, F: Matrix) -> Matrix:
        return multi_dot([self.kernels[0], F, self.kernels[1].T])

    def residuals(self, signal: Matrix, F: Matrix) -> Matrix:
        """T(S − K1 F K2')."""
        return self.weighting.apply(signal - self.predict(F))

    def correlation(self, residuals: Matrix) -> Matrix:
        """The negative gradient of the misfit."""
        return multi_dot([self.kernels[0].T, self.weighting.adjoint(residuals), self.kernels[1]])

    def is_empty(self, signal: Matrix, residuals: Matrix) -> bool:
        """Whether F = 0 is the exact solution. A fit's residuals usually rule that out at once."""
        signal = self.weighting.apply(signal)
        if norm(residuals) < norm(signal) / 2:
            return False
        correlation = self.correlation(signal)
        return bool((np.abs(correlation) if self.signed else correlation).max() <= self.l1)

    def problem(self, signal: Matrix, l2: float, tol: float) -> Problem:
        """The problem without the singular values that cannot matter at `tol`."""
        least = math.sqrt(COMPRESSION_SHARE * tol * l2)
        left, right = self._above(least * (1 if self.weighting.is_shared else WEIGHTED_MARGIN))
        C: Any = left.rows * right.rows if self.shape[0] == 1 else _product(left, right)
        signal = self.weighting.apply(signal)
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
        terms: dict[str, Any] = {"l1": self.l1, "l2": l2, "lower": -math.inf if self.signed else 0}
        whole = Problem(C=_Whole(self, signal.shape), d=signal.ravel(), **terms)
        return _Compressed(whole, C=C, d=d.ravel(), offset=aside / 2, **terms)

    def directions(self, l2: float) -> float:
        """The degrees of freedom that the fit would have without its bounds."""
        first, second = (spectrum.values / spectrum.values[0] for spectrum in self._spectra)
        squares = np.outer(self.norm * first, second) ** 2
        return float((squares / (squares + l2)).sum())

    def freedom(self, residuals: Matrix, l2: float) -> float:
        """The trace of the influence matrix, on the unknowns that are not held at zero."""
        correlation = self.correlation(residuals)
        free = (np.abs(correlation) if self.signed else correlation) > self.l1
        left, right = self._above(NEGLIGIBLE_FREEDOM * math.sqrt(l2))
        theta = np.where(free.ravel(), self._gain**2, 0.0)
        every = np.arange(left.values.size * right.values.size)
        gram = _product(left, right).gram_block(theta, every, every)
        assert gram is not None
        squares = np.maximum(np.linalg.eigvalsh(gram), 0)
        return float((squares / (squares + l2)).sum()) + self.weighting.baseline * len(residuals)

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
        system = self._system
        return system.weighting.apply(system.predict(x.reshape(system.shape))).ravel()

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
