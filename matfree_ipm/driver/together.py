"""Solve the columns of a small problem's stack together, a chunk at a time, and certify each."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from matfree_ipm.memory import AVAILABLE_SHARE
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import structure_of
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime import host, vectors
from matfree_ipm.runtime.budget import Budget, OutOfTime
from matfree_ipm.runtime.memory import require_memory
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.threads import blas_limit, thread_limit
from matfree_ipm.stack.certificates import Findings, Limits, examine
from matfree_ipm.stack.shared import Cost, Points, Shared, cost_of, pays, read, suits
from matfree_ipm.stack.steps import curvature_of, take_steps
from matfree_ipm.verify.objective import dual_point_limit
from matfree_operators.base import DOUBLE, Matrix
from matfree_operators.jit import threads

# The second step of a pair refines the first. Only an ill-conditioned C needs more pairs.
STEPS, MOST_STEPS = 2, 8
# A chunk's arrays stay in the cache, and the time limit and Ctrl-C are seen after each.
CHUNK_BYTES, CHUNK_WORK = 2**24, 1e8
THREADED_WORK = 1e6  # less does not repay starting a thread


def prepare(problem: Problem, settings: Settings) -> tuple[Together | None, int]:
    """None if the columns are better solved alone. It comes with the products that it took."""
    # A callback, a named method and a basis are all about the iterates of another method.
    is_open = settings.is_automatic and settings.callback is None and not settings.basis
    first, space = problem.for_column(0), Space(settings.seed)
    if not (is_open and first.d.size and suits(structure := structure_of(first, space))):
        return None, 0
    budget = Budget(space, settings.time_limit)
    with _within_threads(settings):
        with budget.unhurried():
            conversion = Conversion(first, budget, structure)
        cost = cost_of(conversion.stated, _has_own_weights(problem), threads())
        limit = math.inf if settings.memory_limit is None else settings.memory_limit
        room = min(limit, AVAILABLE_SHARE * host.available_bytes()) - cost.setup_bytes
        is_possible = conversion.epsilon == DOUBLE and room >= cost.column_bytes
        if not (is_possible and pays(conversion.stated, cost, problem.stack_size)):
            return None, conversion.products
        try:
            shared = read(conversion.stated, budget)
        except OutOfTime:
            shared = None
        together = shared and Together(problem, conversion, shared, settings, cost, room)
    return together, conversion.products


class Together:
    """Holds a row for each column of d. `conversion` is that of the first, whose first term is C.

    `chunk_size` columns at a time fit the `room`, in bytes.
    """

    def __init__(
        self, problem: Problem, conversion: Conversion, shared: Shared, settings: Settings,
        cost: Cost, room: float,
    ) -> None:  # fmt: skip
        model, count = conversion.stated, problem.stack_size
        self._problem, self._shared, self._settings = problem, shared, settings
        self._misfit, self._column_work = model.terms[0], cost.column_work
        self._kinds = conversion.users_x(model.c).dtype, conversion.users_y(model.row_lower).dtype
        dual_point = dual_point_limit(model, settings.tolerances.gap)
        self._limits = Limits.of(settings.tolerances, dual_point, problem.placeholder)
        self._targets = np.concatenate([it.target for it in model.terms])
        self._weights = np.concatenate([1.0 * it.by_row(it.term.curvature) for it in model.terms])
        self._curvature = None
        if not _has_own_weights(problem):
            self._curvature = curvature_of(shared, self._weights[None])
        by_work = threads() * max(CHUNK_WORK // cost.column_work, 1)
        self.chunk_size = int(max(min(by_work, min(room, CHUNK_BYTES) // cost.column_bytes), 1))

        (k, n), m = shared.A.shape, self._targets.size
        require_memory(8 * count * (2 * n + k + m), f"the result for {count:,} columns")
        self._points = Points(*(np.zeros((count, size)) for size in (n, k, m)))
        self.certified, self._steps = np.zeros(count, bool), np.zeros(count, int)
        z, residuals = np.zeros((count, n)), np.full((count, 3), np.inf)
        self._found = Findings(z, np.zeros(count), residuals, self.certified)

    def arrays(self) -> dict[str, Any]:
        """Views that are named as the fields of a `Result`, with the columns on their last axis."""
        (x, y, u), (z, objective, residuals, _) = self._points, self._found
        shape = len(x), *self._problem.model_shape
        x, z = (it.view(self._kinds[0]).reshape(shape) for it in (x, z))
        rows = {"x": x, "y": y.view(self._kinds[1]), "z": z, "subgradients": u}
        rows |= {"objective": objective, "residuals": residuals, "iterations": self._steps}
        return {name: np.moveaxis(it, 0, -1) for name, it in rows.items()}

    def start_from(self, x: Any, y: Any, subgradients: Any) -> None:
        """As a stacked result has them, with NaN where it has none. Multipliers may be None."""
        own, x = self.arrays(), x.copy()
        x[..., np.isnan(x).reshape(-1, x.shape[-1]).all(axis=0)] = 0
        x = vectors.finite(x, "warm_start", allow_complex=np.iscomplexobj(own["x"]))
        vectors.require_shape(x.shape[:-1], "warm_start", own["x"].shape[:-1], "the problem")
        own["x"][...] = x.reshape(own["x"].shape)
        for name, given in (("y", y), ("subgradients", subgradients)):
            if np.shape(given) == own[name].shape and np.can_cast(given.dtype, own[name].dtype):
                np.copyto(own[name], given, where=np.isfinite(given))

    def solve(self, chunk: slice) -> None:
        """A warm start is examined first, and may pass without a step."""
        shared, (data, weights) = self._shared, self._data(chunk)
        points = Points(*(it[chunk] for it in self._points))
        found = Findings(*(it[chunk] for it in self._found))
        np.clip(points.x, shared.lower, shared.upper, out=points.x)
        most = min(MOST_STEPS, self._settings.max_iter)
        totals = [0] * (self._settings.warm_start is not None) + [*range(STEPS, most, STEPS), most]
        pending, taken = np.arange(len(data)), 0
        with _within_threads(self._settings):
            curvature = self._curvature or curvature_of(shared, weights)
            for total in totals:
                jobs = threads() if pending.size * self._column_work > THREADED_WORK else 1
                given = data, weights, points, pending
                if total:
                    take_steps(jobs, shared, curvature, *given, total - taken, total == totals[0])
                self._steps[chunk][pending] = taken = total
                examine(jobs, shared, curvature.diagonal, *given, self._limits, found)
                pending = pending[~found.passes[pending]]

    def _data(self, chunk: slice) -> tuple[Matrix, Matrix]:
        """The targets and the weights of all quadratic terms. Shared weights are one row."""
        problem, rows, is_complex = self._problem, self._misfit.target.size, self._misfit.is_complex
        d = problem.d[:, chunk].T
        data = np.empty((len(d), self._targets.size))
        data[:, :rows].view(complex if is_complex else float)[...] = d
        data[:, rows:] = self._targets[rows:]
        if problem.weights is None or not _has_own_weights(problem):
            return data, self._weights[None]
        weights = np.tile(self._weights, (len(d), 1))
        weights[:, :rows] = problem.weights[:, chunk].T.repeat(1 + is_complex, axis=1)
        return data, weights


def _has_own_weights(problem: Problem) -> bool:
    """Weights that the columns share are spread over them without a stride."""
    return problem.weights is not None and problem.weights.strides[1] != 0


@contextmanager
def _within_threads(settings: Settings) -> Iterator[None]:
    with thread_limit(settings.threads), blas_limit(None), np.errstate(all="ignore"):
        yield
