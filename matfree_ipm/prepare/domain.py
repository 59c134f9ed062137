"""The warning for a real unknown where a complex one was plainly meant."""

from __future__ import annotations

import warnings

import numpy as np

from matfree_ipm.krylov.lsmr import lsmr
from matfree_ipm.krylov.task import Task
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator, Product, Vector

# Shares of the data's energy that only a complex x can fit. Noise may explain the first, so it
# counts only if an imaginary x also does better than a real one.
NOTICEABLE, CONCLUSIVE = 1e-3, 0.1
# A Fourier operator needs three steps, and a few more give one digit with most others.
STEPS, REDUCTION = 8, 1e-2


def warn_if_complex(model: Model, complex_rows: bool) -> None:
    """From a few least-squares steps on each complex operator. Bounds imply a real unknown."""
    data = [(it.name, it.op, it.target) for it in model.terms if it.is_complex]
    data += [("A", model.A, model.row_lower)] * complex_rows
    bounded = data and model.space.any(np.isfinite([model.lower, model.upper]).any())
    for name, op, d in [] if bounded or model.penalty.smooth else data:
        if (share := _only_complex(op, d, Budget(model.space))) > 0:
            message = (
                f"x is real, and cannot fit {share:.1%} of the energy in the data of {name} that a "
                'complex x can: pass domain="complex", or domain="real" if x is meant to be real'
            )
            return warnings.warn(message, stacklevel=2)


def _only_complex(op: Operator, d: Vector, budget: Budget) -> float:
    """The share of ‖d‖² that a complex x fits and a real one does not; 0 unless conclusive."""

    def misfit(forward: Product, adjoint: Product, data: Vector) -> float:
        task = Task(np.copy, REDUCTION * budget.space.norm(adjoint(data)), STEPS, budget)
        return (budget.space.norm(data - forward(lsmr(forward, adjoint, data, task).x)) / size) ** 2

    def both(x: Vector) -> Vector:
        return op.matvec(x[: op.shape[1]]) + _rotated(op.matvec(x[op.shape[1] :]), 1j)

    def both_adjoint(r: Vector) -> Vector:
        return np.concatenate((op.rmatvec(r), op.rmatvec(_rotated(r, -1j))))

    if (
        not (size := budget.space.norm(d))
        or (real := misfit(op.matvec, op.rmatvec, d)) < NOTICEABLE
    ):
        return 0.0
    share = real - misfit(both, both_adjoint, d)
    if share < CONCLUSIVE and (
        share < NOTICEABLE or misfit(op.matvec, op.rmatvec, _rotated(d, -1j)) > real
    ):
        return 0.0
    return share


def _rotated(v: Vector, factor: complex) -> Vector:
    return (np.ascontiguousarray(v).view(complex) * factor).view(float)
