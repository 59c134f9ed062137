"""The keyword `separable`: smooth terms Σ φ_j(x_j) of x itself."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.reformulation import Derivatives
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_operators.base import Indices, Vector

__all__ = ["Entropy", "NegativeLog", "RelativeEntropy", "Separable"]

# A variable fixed at 0 has no interior, so it is evaluated here, where 1/x² is still finite.
_TINY = 1e-150


class Separable(SmoothTerm):
    """The base class for a `separable` objective Σ φ_j(x_j) whose domain and conjugate are known.

    It is a `SmoothTerm` of x itself, whose domain the solver adds to the bounds of x. A subclass
    defines the call and `conjugate`. It either calls `__init__` and sets a term's `lower`, `upper`
    and `stops_rays`, or overrides `domain_lower`, `domain_upper` and `blocks_rays`.

    Attributes
    ----------
    entropic : bool, default False
        Whether the gradient is log x plus a constant.
    """

    entropic = False

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        """Unlike a term's, its arrays are always this process's share."""
        return object.__new__(cls)

    def __init__(self) -> None:
        super().__init__()

    @abstractmethod
    def __call__(self, x: Vector) -> Derivatives:
        """The value, the gradient and the Hessian's diagonal at a flat x."""

    def derivatives(self, r: Vector) -> Derivatives:
        return self(r)

    def domain_lower(self, shape: tuple[int, ...]) -> Vector:
        """The flat lower end of the domain. Checks that the term fits an x of this shape."""
        self.check(shape, "x")
        return np.full(math.prod(shape), self.lower)

    def domain_upper(self, shape: tuple[int, ...]) -> Vector:
        """The flat upper end of the domain."""
        return np.full(math.prod(shape), self.upper)

    def blocks_rays(self) -> Any:
        """For each variable, whether φ grows faster than any linear cost can fall."""
        return self.stops_rays

    def logarithms(self) -> Any:
        """For each variable, the w with which φ falls like −w log x as x grows."""
        return 0.0

    def label(self, argument: str) -> str:
        return argument


class RelativeEntropy(Separable):
    """The Kullback–Leibler divergence Σ x log(x / prior) − x + prior, for x ≥ 0.

    Parameters
    ----------
    prior : scalar or array like x
        Where the divergence is least. Not negative. A variable whose prior is 0 is fixed at 0.
    """

    entropic = True
    lower = 0.0

    def __init__(self, prior: Any) -> None:
        super().__init__()
        self._prior = self.weights(prior, "prior")
        self._log_prior = np.log(np.where(self._prior > 0, self._prior, _TINY))
        self.upper = np.where(self._prior > 0, np.inf, 0.0)

    def __call__(self, x: Vector) -> Derivatives:
        inside = np.maximum(x, _TINY)
        logs = np.log(inside) - self._log_prior  # the quotient could overflow
        return float((x * (logs - 1) + self._prior).sum()), logs, 1 / inside

    def conjugate(self, u: Vector) -> float:
        return float((self._prior * np.expm1(u)).sum())


class Entropy(Separable):
    """The negative of Shannon's entropy, Σ x log x, for x ≥ 0."""

    entropic = True
    lower = 0.0

    def __call__(self, x: Vector) -> Derivatives:
        x = np.maximum(x, _TINY)
        logs = np.log(x)
        return float((x * logs).sum()), logs + 1, 1 / x

    def conjugate(self, u: Vector) -> float:
        return float(np.exp(u - 1).sum())


class NegativeLog(Separable):
    """The sum −Σ weights log x, for x > 0.

    Parameters
    ----------
    weights : scalar or array like x, default 1
        Not negative. A variable of weight 0 is left out of the sum, and may be negative.
    """

    stops_rays = False

    def __init__(self, weights: Any = 1.0) -> None:
        super().__init__()
        self._weights = self.weights(weights, "weights")
        self.lower = np.where(self._weights > 0, 0.0, -np.inf)

    def __call__(self, x: Vector) -> Derivatives:
        x = np.where(self._weights > 0, np.maximum(x, _TINY), 1.0)
        gradient = -self._weights / x
        return -float((self._weights * np.log(x)).sum()), gradient, -gradient / x

    def conjugate(self, u: Vector) -> float:
        weights = np.broadcast_to(self._weights, u.shape)
        u, weights = u[weights > 0], weights[weights > 0]
        return np.inf if (u >= 0).any() else float((weights * (np.log(-weights / u) - 1)).sum())

    def logarithms(self) -> Any:
        return self._weights


class SeparableTerm(SmoothTerm):
    """A `Separable` or a plain function, called within the bounds and in the solver's units.

    `source` is the `Separable` behind it, if any. `logarithms` weighs its −log x.
    """

    def __init__(
        self,
        function: Callable[[Vector], Derivatives],
        source: Separable | None,
        stops_rays: Any = True,
        logarithms: Any = 0.0,
    ) -> None:
        super().__init__()
        self._function, self.source = function, source
        self.stops_rays, self.logarithms = stops_rays, logarithms
        self.is_entropic = source is not None and source.entropic

    @classmethod
    def of(cls, given: Any, shape: tuple[int, ...], lower: Vector, upper: Vector) -> SeparableTerm:
        """The user's function, called only inside the bounds, and once for a repeated point."""
        # Rounding can put a point on a bound that the method keeps a positive distance from.
        inner = np.nextafter(lower, upper), np.nextafter(upper, lower)
        last: list[Any] = []

        def function(x: Vector) -> Derivatives:
            x = np.clip(x, *inner)
            if not (last and np.array_equal(last[0], x)):
                built_in = isinstance(given, Separable)
                last[:] = (
                    x,
                    given(x) if built_in else _checked(given(x.reshape(shape).copy()), shape),
                )
            return last[1]

        if isinstance(given, Separable):
            return cls(function, given, given.blocks_rays(), given.logarithms())
        return cls(function, None)

    def derivatives(self, r: Vector) -> Derivatives:
        return self._function(r)

    def conjugate(self, u: Vector) -> float:
        """NaN if it is not known. It is asked for only before any change of variables."""
        return math.nan if self.source is None else self.source.conjugate(u)

    def substituted(self, keep: Indices | slice, scales: Any, fixed: Vector) -> SeparableTerm:
        """In the variables s with x[keep] = scales ∘ s. The other entries are those of `fixed`."""

        def function(s: Vector) -> Derivatives:
            x = fixed.copy()
            x[keep] = scales * s
            value, gradient, curvature = self._function(x)
            return value, gradient[keep] * scales, curvature[keep] * scales**2

        stops, logarithms = (
            np.broadcast_to(v, fixed.shape)[keep] for v in (self.stops_rays, self.logarithms)
        )
        return SeparableTerm(function, self.source, stops, logarithms)


def _checked(answer: Any, shape: tuple[int, ...]) -> Derivatives:
    if not isinstance(answer, tuple | list) or len(answer) != 3:
        raise TypeError("separable must return (value, gradient, hessian_diagonal)")
    names = "separable's gradient", "separable's Hessian diagonal"
    gradient, curvature = (
        np.array(vectors.flat(vectors.numbers(part, name), name, shape, "x"))
        for part, name in zip(answer[1:], names, strict=True)
    )
    vectors.refuse(curvature < 0, "separable is not convex: it has negative curvature")
    return float(vectors.numbers(answer[0], "separable's value").sum()), gradient, curvature
