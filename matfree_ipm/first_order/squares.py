"""A sum of squares with a penalty and bounds: the choice of its method, and a point's error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from matfree_ipm.first_order.dual_subspace import DualSubspace
from matfree_ipm.first_order.envelope import Envelope, Trial, penalty_of
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.objective import dual_point_limit
from matfree_ipm.verify.unknowns import Columns
from matfree_operators.algebra.compose import scaled
from matfree_operators.base import Indices, Operator, Vector

# Columns are scaled if their norms differ by more than this factor.
LEAST_SPREAD = 2.0
# The dual problem is the easier one while the mean eigenvalue of C'C is at most so many times l2.
MOST_STIFFNESS = 300.0
# Without l1, the envelope method beats the interior-point one only if that mean is at least this
# share of the largest eigenvalue.
LEAST_FLATNESS = 0.1


class Step(NamedTuple):
    """A point with its relative gap, reached by the work of `cost` pairs of products."""

    trial: Trial
    error: float
    cost: int = 1


class Squares:
    """Minimizes the quadratic terms + penalty(x) within bounds."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._budget = model, budget
        self.op, self._d = model.least_squares()

    def begin(self, x: Vector) -> Trial:
        start = Trial(x, self._d, -self._model.gradient_at_zero)
        self._gauge = Gauge(start)
        if self._model.space.any(x.any()):
            return Trial(x, misfit := self._d - self.op.matvec(x), self.op.rmatvec(misfit))
        return start

    def steps(self, model: Model, C: Operator, trial: Trial) -> Iterator[Step]:
        """On some of the columns. There are none if no method here suits C."""
        if method := self._begun(model, C, trial):
            while True:
                trial = method.step()
                yield Step(trial, self.error(model, trial))

    def error(self, model: Model, trial: Trial) -> float:
        fit = model.space.dot(trial.misfit, trial.misfit) / 2
        return self._gauge.error(model, trial, fit, partial(misfit_gap, fit))

    def _begun(
        self, model: Model, C: Operator, start: Trial
    ) -> DualSubspace | ScaledEnvelope | None:
        l1, l2, _ = model.penalty
        if l1 is None and l2 is not None and l2.all() and self._stiffness() <= MOST_STIFFNESS:
            dual = DualSubspace(model, C, self._d, self._budget)
            return dual if dual.begin(start) else None
        units = column_units(model, C, start.x)
        primal = ScaledEnvelope(model, C, self._d, units, self._budget)
        if not primal.begin(start):
            return None
        if l1 is None and _mean_eigenvalue(model, C, units) < LEAST_FLATNESS * primal.envelope.norm:
            return None
        return primal

    def _stiffness(self) -> float:
        """The mean eigenvalue of C'C over l2. A probe may miss one that dominates, unlike d."""
        model, units = self._model, self._model.penalty.curvature**-0.5
        largest = (norm(units * model.gradient_at_zero) / (norm(self._d) or 1.0)) ** 2
        return max(_mean_eigenvalue(model, self.op, units), float(largest) / units.size)


class ScaledEnvelope:
    """An `Envelope` whose one step size suits every column. Its points are in the model's units."""

    def __init__(
        self, model: Model, C: Operator, d: Vector, units: Vector | None, budget: Budget
    ) -> None:
        self._units = units
        if units is not None:
            model, C = substituted(model, slice(None), units), scaled(C, None, units)
        self.envelope = Envelope(C, d, penalty_of(model), model.paired, budget)

    def begin(self, start: Trial) -> bool:
        if self._units is None:
            return self.envelope.begin(start.x, start.descent)
        return self.envelope.begin(start.x / self._units, start.descent * self._units)

    def step(self) -> Trial:
        trial, units = self.envelope.step(), self._units
        if units is None:
            return trial
        return Trial(trial.x * units, trial.misfit, trial.descent / units)


def column_units(model: Model, C: Operator, x: Vector) -> Vector | None:
    """Powers of two, which keep the bounds exact. None if the norms are alike or unknown.

    Under l1, short columns mostly stay at 0, and stretching them would only shorten the step. So
    none is stretched more than the shortest one of the support.
    """
    parts = 1 + model.paired
    in_use = (x != 0).reshape(-1, parts).any(axis=1) | (model.penalty.l1 is None)
    if model.space.ranks > 1 or not in_use.any() or (squared := C.squared()) is None:
        return None
    norms = np.sqrt(squared.rmatvec(np.ones(C.shape[0])).reshape(-1, parts).sum(axis=1))
    if model.penalty.l1 is not None:
        norms = np.maximum(norms, norms[in_use].min())
    largest = norms.max()
    norms[~(norms > 0)] = largest
    if not largest > LEAST_SPREAD * norms.min():
        return None
    return np.exp2(np.round(np.log2(largest / norms))).repeat(parts)


def _mean_eigenvalue(model: Model, C: Operator, units: Vector | None) -> float:
    """Of C'C in these units, from one product with random signs."""
    signs = model.space.random.choice((-1.0, 1.0), C.shape[1])
    return float(norm(scaled(C, None, units).matvec(signs))) ** 2 / signs.size


def substituted(model: Model, columns: Indices | slice, units: Vector | float = 1.0) -> Model:
    """The model in x[columns] / units. Only its bounds and its penalty are valid."""
    lower, upper = model.lower[columns] / units, model.upper[columns] / units
    penalty = model.penalty.substituted(columns, units, model.c)
    return replace(model, lower=lower, upper=upper, penalty=penalty)


class Gauge:
    """How far points are from optimal, by the dual point that each one's own gradient gives."""

    def __init__(self, start: Trial) -> None:
        self._gain = norm(start.descent) / norm(start.misfit)  # about the norm of a column

    def error(
        self, model: Model, trial: Trial, loss: float, loss_gap: Callable[[float], float]
    ) -> float:
        """The relative gap. `loss_gap` is the loss's part of it, for a shrunk gradient."""
        if model.structure.has_penalty_everywhere:
            return regression_error(model, trial.x, trial.descent, loss, loss_gap)
        columns = Columns(model, trial.x)
        scale = _objective_size(model, columns, loss)
        # What no penalty or near bound takes up of the gradient must come down to rounding.
        found = columns.conjugate(-trial.descent, shrink := columns.shrink(-trial.descent))
        near, remote = found.complementarity.sum() + loss_gap(shrink), found.remote.sum()
        allowed = dual_point_limit(model, 1.0) * self._gain * norm(trial.misfit)
        return float(near / scale + min(remote / scale, norm(found.residual) / allowed))


def regression_error(
    model: Model, x: Vector, descent: Vector, loss: float, loss_gap: Callable[[float], float]
) -> float:
    """`Gauge.error`, where every unknown has a penalty."""
    columns = Columns(model, x)
    gap = columns.regression_gap(-descent, loss_gap)
    return gap / _objective_size(model, columns, loss) if gap else 0.0


def misfit_gap(fit: float, shrink: float) -> float:
    """The part of the gap that a sum of squares of this value has, for a shrunk gradient."""
    return (1 - shrink) ** 2 * fit


def _objective_size(model: Model, columns: Columns, loss: float) -> float:
    return columns.value + abs(loss) + max(model.offset, 0.0)
