"""Built-in separable convex terms Σ φ_j(x_j)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_operators.base import Vector

__all__ = ["Entropy", "NegativeLog", "RelativeEntropy", "Separable"]

Derivatives = tuple[float, Vector, Vector]  # a value, its gradient and its Hessian's diagonal

# A variable fixed at 0 has no interior, so it is evaluated here, where 1/x² is still finite.
_TINY = 1e-150


class Separable(ABC):
    """The base class for a `separable` objective Σ φ_j(x_j) whose domain and conjugate are known.

    The solver adds the domain to the bounds of x. A subclass defines the call, `conjugate`,
    `domain_lower` and `blocks_rays`.

    Attributes
    ----------
    entropic : bool, default False
        Whether the gradient is log x plus a constant.
    """

    entropic = False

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
    """The Kullback–Leibler divergence Σ x log(x / prior) − x + prior, for x ≥ 0.

    Parameters
    ----------
    prior : scalar or array like x
        Where the divergence is least. Not negative. A variable whose prior is 0 is fixed at 0.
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
    """The negative of Shannon's entropy, Σ x log x, for x ≥ 0."""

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
    """The sum −Σ weights log x, for x > 0.

    Parameters
    ----------
    weights : scalar or array like x, default 1
        Not negative. A variable of weight 0 is left out of the sum, and may be negative.
    """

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
