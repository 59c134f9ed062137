"""How well the solutions on a path fit their data, and which would best predict fresh data."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.model import risk
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status
from matfree_ipm.runtime.vectors import interleaved
from matfree_operators.base import Vector
from matfree_operators.foreign.adapters import Adapter, adapt
from matfree_operators.foreign.probes import PROBE_SEED

# The data are disturbed by this share of the residual. Much less is lost in the solves' tolerance.
DISTURBANCE = 0.3
# A close fit has hardly any residual. The disturbance's sum of squares is then the larger of these
# shares of the objective and of the data's.
OF_OBJECTIVE, OF_DATA = 1e-3, 1e-8
# Few data are disturbed several times, until so many random signs have been drawn.
SIGNS, MOST_PROBES = 256, 8
# As the degrees of freedom near the number of data, cross-validation divides two uncertain numbers.
# Above the first share a fit must win by the handicap, and above the second it is left out.
DOUBTFUL, INTERPOLATING, HANDICAP = 0.6, 0.99, 2.0

# Solves the problem of one weight again, with other data, from its first result.
Refit = Callable[[int, NDArray[Any]], Result]


class Fits:
    """Solutions `results` for the C, d and weights of `data`, with the loss of `least_squares`."""

    def __init__(
        self, data: Problem, loss: str, results: Sequence[Result], refit: Refit, seed: int
    ) -> None:
        self._data, self._loss, self._results = data, loss, results
        self._refit, self._seed = refit, seed
        self._weights = np.broadcast_to(1.0 if data.weights is None else data.weights, data.d.shape)

    @cached_property
    def misfits(self) -> Vector:
        def misfit(result: Result) -> float:
            sizes = np.abs(self._fitted(result) - self._data.d)
            if self._loss == "linf":  # each column of d has its own
                return float((self._weights * sizes).max(axis=0, initial=0).sum())
            return float(np.vdot(self._weights, sizes if self._loss == "l1" else sizes**2 / 2))

        return np.array([misfit(it) for it in self._results])

    @cached_property
    def freedom(self) -> Vector:
        """Of each fit, from random disturbances of the data (Ramani, Blu and Unser 2008).

        All fits get the same ones, so the chance errors largely cancel when fits are compared.
        """
        rng, count = (
            np.random.default_rng([PROBE_SEED, self._seed]),
            -(-SIGNS // max(self.points, 1)),
        )
        real, imaginary = rng.choice([-1.0, 1.0], (2, min(count, MOST_PROBES), *self._data.d.shape))
        probes = real + 1j * imaginary if self._op.complex_range else real
        fits = range(len(self._results))
        return np.array([np.mean([self._response(k, it) for it in probes]) for k in fits])

    def best(self, noise: float | None) -> int:
        if self._loss != "l2":
            raise ValueError(
                f'best rates squared residuals, and needs loss="l2", not {self._loss!r}'
            )
        squares, freedom, points = 2 * self.misfits, self.freedom, self.points
        if np.isnan(freedom).all():
            raise ValueError("best needs optimal solves, but there is none: see path.results")
        if noise is not None:
            variance = noise**2 / (1 + self._op.complex_range)
            return int(np.nanargmin(risk.stein(squares, points, freedom, variance)))
        scores = risk.cross_validation(squares, points, freedom)
        scores[freedom > DOUBTFUL * points] *= HANDICAP
        is_rated = freedom <= max(INTERPOLATING * points, np.nanmin(freedom))
        return int(np.where(is_rated, scores, np.inf).argmin())

    def _response(self, k: int, signs: NDArray[Any]) -> float:
        """signs' J signs, for the derivative J of fit k by its data. NaN if a solve falls short."""
        result, d, roots = self._results[k], self._data.d, np.sqrt(self._weights)
        if result.status != Status.OPTIMAL:
            return math.nan
        least = max(OF_OBJECTIVE * result.objective, OF_DATA * np.vdot(d, self._weights * d).real)
        squares = max(DISTURBANCE**2 * 2 * self.misfits[k], least)
        step = math.sqrt(squares / max(self.points, 1)) or 1.0
        moved = self._refit(k, d + step * signs / np.where(roots > 0, roots, np.inf))
        if moved.status != Status.OPTIMAL:
            return math.nan
        return np.vdot(signs, roots * (self._fitted(moved) - self._fitted(result))).real / step

    @property
    def points(self) -> int:
        """The real numbers in the data that count."""
        return int(np.count_nonzero(self._weights)) * (1 + self._op.complex_range)

    @cached_property
    def _op(self) -> Adapter:
        data, paired = self._data, self._data.domain == "complex"
        return adapt(data.C, "C", complex_domain=paired, complex_range=np.iscomplexobj(data.d))

    def _fitted(self, result: Result) -> NDArray[Any]:
        """Cx, in the shape of d."""
        paired, columns = (
            self._data.domain == "complex",
            result.x.reshape(self._data.shape[1], -1).T,
        )
        images = np.array([self._op.matvec(interleaved(x, paired)) for x in columns])
        images = images.view(complex) if self._op.complex_range else images
        return images.T.reshape(self._data.d.shape)
