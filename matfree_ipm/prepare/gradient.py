"""Whether a convex function's gradient is that of its values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from matfree_operators.base import Vector

# The test is made this share of a typical entry inside the bounds, where the function is tame.
INSIDE = 1e-2
# As shares of x. The first finds an error, and the others tell it from the values' rounding.
STEPS = 1e-5, 1e-4, 1e-3
# The relative error that the gradient may have, which is what the column test allows by default.
SLACK = 1e-4
# A true error of the gradient is the same over each step, to within this share.
AGREEMENT = 0.1


def check_gradient(
    function: Callable[[Vector], tuple[Any, ...]], x: Vector, lower: Vector, upper: Vector
) -> None:
    """Raise ValueError if the values and the gradients near x contradict each other.

    Over any step, the slope of a convex function lies between its slopes at the two ends. That
    holds however sharply it bends, so only rounding has to be allowed for.
    """
    typical = np.abs(x).mean() if x.any() else 1.0
    margin = INSIDE * np.minimum(typical, upper - lower)
    x = np.clip(x, lower + margin, upper - margin)
    reach = np.minimum(np.maximum(np.abs(x), INSIDE * typical), np.minimum(x - lower, upper - x))
    direction = reach * np.random.default_rng(0).uniform(-1, 1, x.size)
    value, gradient, *_ = function(x)
    errors: list[float] = []
    for step in STEPS:
        far_value, far_gradient, *_ = function(far := x + step * direction)
        if far_value == value:  # rounding has swallowed the whole change
            return
        taken = (far - x) / step
        slope, first, last = (far_value - value) / step, gradient @ taken, far_gradient @ taken
        errors.append(slope - (first + last) / 2)
        if len(errors) == 1:
            terms = np.abs(gradient) + np.abs(far_gradient - gradient) / step
            slack = abs(last - first) / 2 + SLACK * np.linalg.norm(terms * taken)
            if not abs(errors[0]) > slack:
                return
        elif not abs(errors[-1] - errors[0]) <= AGREEMENT * abs(errors[0]):
            return
    raise ValueError(
        "the objective's gradient is not that of its value: along a random direction the values "
        f"have a slope of {slope:.6g}, but the gradient gives {(first + last) / 2:.6g}. Look for a "
        "missing term or factor in either"
    )
