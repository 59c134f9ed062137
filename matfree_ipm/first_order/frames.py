"""Tight frames: operators with op op' = ν I, such as rows of an orthogonal transform."""

from __future__ import annotations

import math

from matfree_ipm.runtime.space import Space, dot
from matfree_operators.base import Operator

# Two products round by less than this many times their precision.
ROUNDINGS = 100.0


def frame_bound(op: Operator, epsilon: float, space: Space) -> float:
    """ν if one random probe shows op op' = ν I to the products' precision `epsilon`, and else 0."""
    probe = space.signs(op.shape[0])
    image = op.matvec(op.rmatvec(probe))
    along, squares = space.sums(dot(probe, image), dot(probe, probe))
    if not 0 < along < math.inf:
        return 0.0
    bound = along / squares
    is_tight = space.norm(image / bound - probe) <= ROUNDINGS * epsilon * math.sqrt(squares)
    return bound if is_tight else 0.0
