"""Errors of an answer, from the problem's data alone. No code is shared with any solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Program:
    """Minimize c'x + x'Qx/2 + offset, with row_lower ≤ Ax ≤ row_upper and lower ≤ x ≤ upper."""

    c: Array
    A: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    Q: Any = None
    offset: float = 0.0

    @classmethod
    def standard(cls, c: Array, A: Any, b: Array) -> Program:
        """Minimize c'x, with Ax = b and x ≥ 0."""
        return cls(c, A, b, b, np.zeros(c.size), np.full(c.size, np.inf))


def optimality_error(program: Program, x: Array, y: Array, z: Array | None = None) -> float:
    """The worst of the relative infeasibility, dual residual and gap, for gradient = A'y + z.

    Without z, the bounds take as much of the gradient as their signs allow.
    """
    if not all(np.isfinite(v).all() for v in (x, y, z) if v is not None):
        return np.inf
    activity = program.A @ x
    nearest = activity.clip(program.row_lower, program.row_upper)
    outside = np.concatenate([activity - nearest, x - x.clip(program.lower, program.upper)])

    curved = np.zeros_like(x) if program.Q is None else program.Q @ x
    y = _admissible(y, program.row_lower, program.row_upper)
    reduced = program.c + curved - program.A.T @ y
    z = _admissible(reduced if z is None else z, program.lower, program.upper)

    value = program.offset + program.c @ x + curved @ x / 2
    bound = program.offset - curved @ x / 2
    bound += _worth(y, program.row_lower, program.row_upper)
    bound += _worth(z, program.lower, program.upper)
    errors = [
        norm(outside) / (1 + norm(nearest)),
        norm(reduced - z) / (1 + max(norm(program.c), norm(curved))),
        abs(value - bound) / (1 + abs(value) + abs(bound)),
    ]
    return float(np.max(errors))


def lasso_gap(C: Any, d: Array, weight: float, x: Array) -> float:
    """The relative gap of min ‖Cx − d‖²/2 + weight ‖x‖₁, with the scaled residual as dual point."""
    residual = d - C.matvec(x)
    dual_point = residual / max(1.0, np.abs(C.rmatvec(residual)).max() / weight)
    value = norm(residual) ** 2 / 2 + weight * norm(x, 1)
    return float(1 - dual_point @ (d - dual_point / 2) / value)


def ridge_gap(K1: Array, K2: Array, signal: Array, l2: float, F: Array) -> float:
    """The relative gap of min ‖K1 F K2' − signal‖²/2 + l2 ‖F‖²/2 over F ≥ 0."""
    if not (F >= 0).all():
        return np.inf
    residual = signal - K1 @ F @ K2.T
    correlation = K1.T @ residual @ K2
    # Term by term, which avoids the cancellation in a difference of the two objectives.
    gap = norm(l2 * F - correlation.clip(min=0)) ** 2 / (2 * l2) - np.vdot(
        F, correlation.clip(max=0)
    )
    return float(2 * gap / (norm(residual) ** 2 + l2 * norm(F) ** 2))


def entropy_error(A: Any, b: Array, x: Array, y: Array) -> float:
    """The worse of the relative infeasibility and gap of min Σ x log x, with Ax = b."""
    x = x.clip(min=np.finfo(float).tiny)
    value = x @ np.log(x)
    with np.errstate(over="ignore"):
        bound = b @ y - np.exp(A.T @ y - 1).sum()
    return float(np.max([norm(A @ x - b) / (1 + norm(b)), abs(value - bound) / (1 + abs(value))]))


def _admissible(multipliers: Array, lower: Array, upper: Array) -> Array:
    """Only a finite side can push."""
    least, most = np.where(upper < np.inf, -np.inf, 0), np.where(lower > -np.inf, np.inf, 0)
    return multipliers.clip(least, most)


def _worth(multipliers: Array, lower: Array, upper: Array) -> float:
    up, down = multipliers > 0, multipliers < 0
    return float(multipliers[up] @ lower[up] + multipliers[down] @ upper[down])
