"""Built-in separable convex terms Σ φ_j(x_j)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.term import Derivatives
from matfree_operators.base import Vector

# A variable fixed at 0 has no interior, so it is evaluated here, where 1/x² is still finite.
_TINY = 1e-150


class Separable(ABC):
    """A term whose domain and conjugate are known. The domain joins the lower bounds."""

    entropic = False  # whether the gradient is log x plus a constant

    @abstractmethod
    def __call__(self, x: Vector) -> Derivatives:
        """The value, the gradient and the Hessian's diagonal at a flat x."""

    @abstractmethod
    def conjugate(self, w: Vector) -> float:
        """sup w'x − φ(x)."""

    @abstractmethod
    def domain_lower(self, shape: tuple[int, ...]) -> Vector:
        """The flat lower end of the domain. Checks that the term fits an x of this shape."""

    @abstractmethod
    def blocks_rays(self) -> Any:
        """For each variable, whether φ grows faster than any linear cost can fall."""

    def domain_upper(self, shape: tuple[int, ...]) -> Vector:
        """The flat upper end of the domain."""
        return np.full(shape, np.inf).ravel()

    def logarithms(self) -> Any:
        """For each variable, the w with which φ falls like −w log x as x grows."""
        return 0.0


class RelativeEntropy(Separable):
    """Σ x log(x / prior) − x + prior, the Kullback–Leibler divergence. Least at x = prior.

    A variable whose prior is 0 is fixed at 0.
    """

    entropic = True

    def __init__(self, prior: Any) -> None:
        self._given = vectors.finite(prior, "prior")
        vectors.refuse(self._given < 0, "prior must be positive or 0, but is negative")
        self._prior = self._given.ravel()
        self._log_prior = np.log(np.where(self._prior > 0, self._prior, _TINY))

    def __call__(self, x: Vector) -> Derivatives:
        inside = np.maximum(x, _TINY)
        logs = np.log(inside) - self._log_prior  # the quotient could overflow
        return float((x * (logs - 1) + self._prior).sum()), logs, 1 / inside

    def conjugate(self, w: Vector) -> float:
        return float((self._prior * np.expm1(w)).sum())

    def domain_lower(self, shape: tuple[int, ...]) -> Vector:
        return np.zeros(vectors.flat(self._given, "prior", shape, "x").size)

    def domain_upper(self, shape: tuple[int, ...]) -> Vector:
        return np.where(vectors.flat(self._given, "prior", shape, "x") > 0, np.inf, 0.0)

    def blocks_rays(self) -> bool:
        return True


class Entropy(Separable):
    """Σ x log x, the negative of Shannon's entropy."""

    entropic = True

    def __call__(self, x: Vector) -> Derivatives:
        x = np.maximum(x, _TINY)
        logs = np.log(x)
        return float((x * logs).sum()), logs + 1, 1 / x

    def conjugate(self, w: Vector) -> float:
        return float(np.exp(w - 1).sum())

    def domain_lower(self, shape: tuple[int, ...]) -> Vector:
        return np.zeros(shape).ravel()

    def blocks_rays(self) -> bool:
        return True


class NegativeLog(Separable):
    """−Σ weights log x. A variable of weight 0 is left out, and may be negative."""

    def __init__(self, weights: Any = 1.0) -> None:
        self._given = vectors.weights(weights, "weights")
        self._weights = self._given.ravel()

    def __call__(self, x: Vector) -> Derivatives:
        x = np.where(self._weights > 0, np.maximum(x, _TINY), 1.0)
        gradient = -self._weights / x
        return -float((self._weights * np.log(x)).sum()), gradient, -gradient / x

    def conjugate(self, w: Vector) -> float:
        weights = np.broadcast_to(self._weights, w.shape)
        w, weights = w[weights > 0], weights[weights > 0]
        return np.inf if (w >= 0).any() else float((weights * (np.log(-weights / w) - 1)).sum())

    def domain_lower(self, shape: tuple[int, ...]) -> Vector:
        return np.where(vectors.flat(self._given, "weights", shape, "x") > 0, 0.0, -np.inf)

    def blocks_rays(self) -> bool:
        return False

    def logarithms(self) -> Vector:
        return self._weights
