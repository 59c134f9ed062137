"""What every Krylov method is asked for, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Product, Vector


@dataclass(frozen=True)
class Task:
    """Reach ‖b − M x‖₂ ≤ `tolerance` within `max_steps`.

    `precondition` applies the inverse of a positive definite approximation of M (or of |M|), and
    returns a new array.
    """

    precondition: Product
    tolerance: float
    max_steps: int
    budget: Budget


class Solution(NamedTuple):
    """The last iterate. A breakdown or a NaN ends a method early, with the residual before it.

    `downhill` is the first direction that the method met in which M does not curve upwards.
    """

    x: Vector
    residual: float
    steps: int
    downhill: Vector | None = None
