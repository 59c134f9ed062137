"""The nuclear norm, which favours low rank (Fazel 2002)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg

from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.spectral import Spectrum
from matfree_ipm.terms.term import ROUNDING, Array, Term
from matfree_operators.foreign.layout import Layout, checked_dims, require_same_dims

# The Gram matrix gives singular values down to this share of the norm with half of their digits.
GRAM_RANGE = 1e-4


class Nuclear(Term):
    """weight × the sum of the singular values of r = op x − target, as a real or complex matrix.

    Parameters
    ----------
    weight : float
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    shape : (int, int)
        The rows and columns of the matrix, whose rows follow one another in r.
    """

    takes_complex = is_nonnegative = True
    stops_rays = False
    labels = np.zeros(1, np.intp)

    def __init__(self, weight: Any, op: Any = None, target: Any = 0, *, shape: Any) -> None:
        super().__init__(op, target)
        if np.ndim(weight):
            raise ValueError(f"{self.label('weight')} must be one number, not an array")
        self.shape = checked_dims(shape, self.label("shape"))
        if len(self.shape) != 2:
            raise ValueError(f"{self.label('shape')} must be (rows, columns), not {self.shape}")
        self.weight = float(self.weights(weight))
        self.slope = self.weight / math.sqrt(max(self.shape))

    def layout(self, name: str) -> Layout | None:
        if layout := super().layout(name):
            return layout
        return Layout((math.prod(self.shape),) * 2, self.shape, self.shape)

    def check(self, shape: tuple[int, ...], owner: str) -> None:
        """The matrix may join axes of r, as one with a column for each frame of a film does."""
        if (size := math.prod(self.shape)) != math.prod(shape):
            raise ValueError(
                f"{self.label('shape')} is {self.shape}, which is {size} entries, "
                f"but {owner} gives {math.prod(shape)}"
            )
        require_same_dims({owner: shape, "Nuclear": self.shape}, array="op x")
        for label, own in self.arrays().items():
            if own != self.shape:
                vectors.require_shape(own, label, shape, owner)

    def value(self, r: Array) -> float:
        if not 0 < (largest := float(np.abs(r).max())) < math.inf:
            return largest
        return self.weight * float(np.linalg.svd(self._tall(r), compute_uv=False).sum())

    def conjugate(self, u: Array) -> float:
        return 0.0 if self._spectral_norm(u) <= self.weight * (1 + ROUNDING) else math.inf

    def prox(self, r: Array, step: float) -> Array:
        """Shrinks the singular values (Cai, Candès and Shen 2010)."""
        threshold = step * self.weight
        values, right = self._above(r, threshold)
        return self._scaled(r, right, 1 - threshold / values)

    def subgradient(self, r: Array) -> Array:
        values, right = self._above(r, GRAM_RANGE * float(np.linalg.norm(r)))
        return self._scaled(r, right, self.weight / values)

    def into_dual_domain(self, u: Array) -> Array:
        size = self._spectral_norm(u)
        return u if size <= self.weight else u * (self.weight / size)

    def recession(self) -> Term:
        return self

    def _tall(self, r: Array) -> Array:
        matrix = r.reshape(self.shape)
        return matrix if self.shape[0] >= self.shape[1] else matrix.T

    def _above(self, r: Array, threshold: float) -> tuple[Array, Array]:
        """The singular values above the threshold, with their right vectors as columns."""
        matrix, size = self._tall(r), float(np.linalg.norm(r))
        if not threshold < size < math.inf:
            return np.empty(0), np.empty((matrix.shape[1], 0))
        if threshold >= GRAM_RANGE * size:
            squares, right = Spectrum(matrix.conj().T @ matrix, threshold**2).above()
            values = np.sqrt(squares)
        else:
            _, values, rows = np.linalg.svd(np.linalg.qr(matrix, "r"))
            right = rows.conj().T
        return values[values > threshold], right[:, values > threshold]

    def _scaled(self, r: Array, right: Array, factors: Array) -> Array:
        """r with these factors on the singular values of the `right` vectors, and 0 on others."""
        factored = [self._tall(r), right * factors, right.conj().T]
        if self.shape[0] < self.shape[1]:
            factored = [it.T for it in reversed(factored)]
        return np.ravel(np.linalg.multi_dot(factored))

    def _spectral_norm(self, u: Array) -> float:
        matrix, last = self._tall(u), min(self.shape) - 1
        if not np.isfinite(gram := matrix.conj().T @ matrix).all():
            return math.nan
        return math.sqrt(max(scipy.linalg.eigvalsh(gram, subset_by_index=(last, last))[0], 0.0))
