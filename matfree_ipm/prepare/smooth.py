"""The user's separable term, called only inside the bounds and checked on every call."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.model.standard import Smooth
from matfree_ipm.runtime import vectors
from matfree_ipm.terms.separable import Derivatives, Separable
from matfree_operators.base import Vector


def guard(term: Any, shape: tuple[int, ...], lower: Vector, upper: Vector) -> Smooth | None:
    if term is None:
        return None
    # Rounding can put a point on a bound that the method keeps a positive distance from.
    inner_lower, inner_upper = np.nextafter(lower, upper), np.nextafter(upper, lower)
    if isinstance(term, Separable):
        return Smooth(
            lambda x: term(np.clip(x, inner_lower, inner_upper)),
            term.conjugate,
            term.blocks_rays(),
            term.entropic,
            term.logarithms(),
        )

    def evaluate(x: Vector) -> Derivatives:
        answer = term(np.clip(x, inner_lower, inner_upper).reshape(shape))
        if not isinstance(answer, tuple | list) or len(answer) != 3:
            raise TypeError("separable must return (value, gradient, hessian_diagonal)")
        gradient, curvature = (
            np.array(vectors.flat(vectors.numbers(part, name), name, shape, "x"))
            for part, name in zip(
                answer[1:], ("separable's gradient", "separable's Hessian diagonal"), strict=True
            )
        )
        vectors.refuse(curvature < 0, "separable is not convex: it has negative curvature")
        return float(vectors.numbers(answer[0], "separable's value").sum()), gradient, curvature

    return Smooth(evaluate)
