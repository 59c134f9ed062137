"""Solutions for a sequence of weights, each started from the one before."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import InitVar, dataclass, fields
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.driver.series import Series, combined
from matfree_ipm.driver.solve import solve
from matfree_ipm.frontends.least_squares import least_squares
from matfree_ipm.frontends.prediction import Fits
from matfree_ipm.model.presentation import Summarized, array_summary
from matfree_ipm.model.problem import Problem, listed_terms
from matfree_ipm.model.result import Result, Status
from matfree_ipm.model.settings import Settings, documenting_settings
from matfree_ipm.runtime import vectors
from matfree_ipm.terms import Term
from matfree_operators.foreign.adapters import adapt
from matfree_operators.foreign.layout import is_distributed

SETTINGS = {setting.name for setting in fields(Settings)}


@dataclass(frozen=True, eq=False, repr=False)
class RegularizationPath(Summarized):
    """The solves of `regularization_path`. Weights that were never reached are left out.

    Attributes
    ----------
    l1
        The weights.
    results
        The `Result` for each weight.
    """

    l1: NDArray[np.float64]
    results: tuple[Result, ...]
    fits: InitVar[Fits | None] = None

    def __post_init__(self, fits: Fits | None) -> None:
        vars(self)["_given"] = fits

    def __getstate__(self) -> dict[str, Any]:
        """Without the operator and the function `term`, which may not pickle."""
        return vars(self) | {"_given": None}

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
        """Of all the solves together."""
        return sum(result.products for result in self.results)

    @property
    def misfits(self) -> NDArray[np.float64]:
        """The loss at each solution, which by default is Σ weights |Cx − d|²/2."""
        return self._fits.misfits.copy()

    def best(self, noise: float | None = None) -> int:
        """Return the index of the weight whose Cx is estimated to be nearest the noise-free data.

        The first call solves each problem again with slightly disturbed data, to find its degrees
        of freedom: once, or up to eight times if there are fewer than 256 data. A weight is passed
        over unless all its solves are `optimal`.

        Parameters
        ----------
        noise : float, optional
            The standard deviation of the noise in √weights × d, real or complex. With it the
            estimate is Stein's unbiased one, and without it generalized cross-validation.
        """
        if noise is not None and not (isinstance(noise, Real) and 0 < noise < np.inf):
            raise ValueError(f"noise must be one positive standard deviation, not {noise!r}")
        return self._fits.best(noise)

    @property
    def _fits(self) -> Fits:
        if (fits := vars(self).get("_given")) is None:
            raise ValueError(
                "misfits and best need the path that regularization_path returned, not a copy, "
                "with its data in C and d, and in one process"
            )
        return fits

    def _summary(self) -> dict[str, object]:
        weights = f"{self.l1.size} weights, from {self.l1[0]:.3g} to {self.l1[-1]:.3g}"
        x, products = array_summary(self.x), f"{self.products:,}"
        return {"status": self.status, "l1": weights, "x": x, "products": products}


@documenting_settings
def regularization_path(
    C: Any,
    d: Any,
    l1: Any = None,
    *,
    term: Callable[[float], Term | list[Term]] | None = None,
    count: int = 20,
    ratio: float = 1e-3,
    **keywords: Any,
) -> RegularizationPath:
    """`least_squares` for each weight in `l1`, solved from the largest down with warm starts.

    Parameters
    ----------
    C, d
        A matrix or an operator, and the data. Both may be None if `terms` hold the data.
    l1 : sequence of numbers, optional
        The weights. The path keeps their order.
    term : callable, optional
        Makes the term, or a list of them, for a weight: `lambda w: mf.terms.TV(w, shape)`. By
        default it is the 1-norm of x. Other `terms` stay as they are.
    count, ratio
        Without `l1`, there are `count` weights in geometric steps, from the smallest that gives
        the plain lasso x = 0 down to `ratio` times that.
    **keywords
        As in `least_squares`. `time_limit` is for the whole path. On Ctrl-C, the `result` of
        `Interrupted` is the path so far.
    """
    settings = {key: keywords.pop(key) for key in SETTINGS & keywords.keys()}
    series = Series(partial(_solve, C), settings)
    series.refuse_checkpoint("regularization_path")
    if term is not None and not (callable(term) and l1 is not None):
        raise TypeError("term must be a function of a weight, and comes with a list of weights")
    others = listed_terms(keywords.pop("terms", None))
    weights = _grid(C, d, count, ratio, keywords) if l1 is None else vectors.weights(l1, "l1")
    if weights.ndim != 1 or not weights.size:
        raise ValueError(f"l1 must be a sequence of one or more weights, not {l1!r}")

    falling = np.argsort(-weights, kind="stable")

    data = None  # kept for `misfits` and `best`
    if not any(it is None or is_distributed(it) for it in (C, d)):
        data = Problem(C=C, d=d, weights=keywords.get("weights"), domain=keywords.get("domain"))

    def statement(weight: float, d: Any) -> dict[str, Any]:
        if term is None:
            return keywords | {"d": d, "l1": weight, "terms": others}
        made = term(float(weight))
        terms = [*others, *(made if isinstance(made, list | tuple) else [made])]
        return keywords | {"d": d, "terms": terms}

    def results() -> Iterator[Result]:
        start = series.settings.warm_start
        for weight in weights[falling]:
            yield (start := series.solve(statement(weight, d), warm_start=start))
            # Only a term can make the constraints depend on the weight.
            if start.status == Status.INFEASIBLE and term is None:
                return

    def path(solved: list[Result]) -> RegularizationPath:
        reached = falling[: len(solved)]
        order = np.argsort(reached)
        l1, results = weights[reached[order]], tuple(solved[k] for k in order)

        def refit(k: int, d: Any) -> Result:
            changes = {"warm_start": results[k], "callback": None}
            return _solve(C, statement(l1[k], d), **settings | changes)

        loss, seed = keywords.get("loss", "l2"), series.settings.seed
        fits = None if data is None else Fits(data, loss, results, refit, seed)
        return RegularizationPath(l1, results, fits)

    return combined(results(), path)


def _solve(C: Any, statement: dict[str, Any], **settings: Any) -> Result:
    if C is None and statement["d"] is None and statement["terms"]:
        return solve(Problem(**statement), **settings)
    return least_squares(C, **statement, **settings)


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
    columns = data.T if problem.stack_size else [data]
    descents = (op.rmatvec(vectors.interleaved(it, op.complex_range)) for it in columns)
    largest = max(np.abs(it.view(complex) if paired else it).max(initial=0) for it in descents)
    return largest * np.geomspace(1, ratio, count)
