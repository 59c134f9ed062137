"""Solutions for a sequence of l1 weights, each started from the one before."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.frontends.least_squares import least_squares
from matfree_ipm.frontends.series import Series, translating_stops
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime import vectors
from matfree_operators.foreign.adapters import adapt

ENDS_THE_PATH = (Status.TIME_LIMIT, Status.STOPPED, Status.INFEASIBLE)


@dataclass(frozen=True)
class RegularizationPath:
    """`results[k]` is the solve for the weight `l1[k]`. Weights never reached are left out."""

    l1: NDArray[np.float64]
    results: tuple[Result, ...] = field(repr=False)

    @property
    def x(self) -> NDArray[Any]:
        """The solutions, along a new first axis."""
        return np.stack([result.x for result in self.results])

    @property
    def status(self) -> Status:
        """`optimal` if every solve is, and otherwise the status of the last that is not."""
        others = (it.status for it in self.results[::-1] if it.status != Status.OPTIMAL)
        return next(others, Status.OPTIMAL)

    @property
    def products(self) -> int:
        return sum(result.products for result in self.results)


def regularization_path(
    C: Any, d: Any, l1: Any = None, *, count: int = 20, ratio: float = 1e-3, **keywords: Any
) -> RegularizationPath:
    """`least_squares` for each weight in `l1`, solved from the largest down with warm starts.

    Parameters
    ----------
    C, d
        A matrix or an operator, and the data.
    l1 : sequence of numbers, optional
        The weights. The path keeps their order.
    count, ratio
        Without `l1`, there are `count` weights in geometric steps, from the smallest that gives
        the plain lasso x = 0 down to `ratio` times that.
    **keywords
        As in `least_squares`. `time_limit` is for the whole path. On Ctrl-C, the `result` of
        `Interrupted` is the path so far.
    """
    names = {setting.name for setting in fields(Settings)}
    series = Series({key: value for key, value in keywords.items() if key in names})
    series.refuse_checkpoint("regularization_path")
    weights = _grid(C, d, count, ratio, keywords) if l1 is None else vectors.weights(l1, "l1")
    if weights.ndim != 1 or not weights.size:
        raise ValueError(f"l1 must be a sequence of one or more weights, not {l1!r}")

    solved: dict[int, Result] = {}

    def path_with(result: Result) -> RegularizationPath:
        solved[index] = result
        order = sorted(solved)
        return RegularizationPath(weights[order], tuple(solved[k] for k in order))

    start = series.settings.warm_start
    for index in np.argsort(-weights, kind="stable").tolist():
        changes = {"warm_start": start, "time_limit": series.time_left}
        with translating_stops(path_with):
            start = least_squares(C, d, l1=weights[index], **keywords | changes)
        path = path_with(start)
        keywords["domain"] = keywords.get("domain") or "real"  # one warning about it is enough
        if start.status in ENDS_THE_PATH:
            break
    return path


def _grid(C: Any, d: Any, count: int, ratio: float, keywords: dict[str, Any]) -> NDArray[Any]:
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"count must be a whole number, 1 or more, not {count!r}")
    if not 0 < ratio < 1:
        raise ValueError(f"ratio must lie between 0 and 1, not {ratio!r}")
    if keywords.get("loss", "l2") != "l2":
        raise ValueError('the weights in l1 must be given unless loss="l2"')
    problem = Problem(C=C, d=d, weights=keywords.get("weights"), domain=keywords.get("domain"))
    data, paired = problem.d, problem.domain == "complex"
    if problem.weights is not None:
        data = data * problem.weights
    op = adapt(C, "C", complex_domain=paired, complex_range=np.iscomplexobj(data))
    descent = op.rmatvec(vectors.interleaved(data, op.complex_range))
    largest = np.abs(descent.view(complex) if paired else descent).max(initial=0)
    return largest * np.geomspace(1, ratio, count)
