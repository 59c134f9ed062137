"""The keyword `separable` as a term."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.separable import Derivatives, Separable
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_ipm.terms.term import Array
from matfree_operators.base import Indices, Vector


class SeparableTerm(SmoothTerm):
    """Σ φ_j(x_j), whose domain is among the bounds of x.

    `source` is the built-in function behind it, if any. `logarithms` weighs its −log x.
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

    def derivatives(self, r: Array) -> Derivatives:
        return self._function(r)

    def conjugate(self, u: Array) -> float:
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
