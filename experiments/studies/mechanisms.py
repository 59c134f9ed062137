"""What each mechanism is worth: the cost of a solve with that one alone turned off."""

from __future__ import annotations

from collections.abc import Iterator

from numpy.random import default_rng

import matfree_ipm as mf
from experiments import assortment
from experiments.config import Config, Options, data_folder
from experiments.table import Row
from experiments.textbook import MODELS
from matfree_ipm.runtime.steering import steered

COLUMNS = ("mechanism", "problem", "products", "seconds", "products without", "seconds without")


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        problem = _problem(options)
        _solve(problem, options)  # which compiles
        products, seconds = _solve(problem, options)
        with steered(**{case: False}):
            _solve(problem, options | {"time_limit": seconds})
            without = _solve(problem, options)
        name = options.get("file") or options.get("model") or options["make"]
        cells = case, name, products, seconds, *without
        yield dict(zip(COLUMNS, cells, strict=True))


def _problem(options: Options) -> mf.Problem:
    if "file" in options:
        return mf.read_mps(data_folder() / options["file"])
    if "model" in options:
        return mf.Problem(**vars(MODELS[options["model"]](default_rng(0), options["size"])))
    return assortment.problem(options)


def _solve(problem: mf.Problem, options: Options) -> tuple[int | str, float]:
    """In place of the products, the status if that is no answer."""
    result = mf.solve(problem, time_limit=options["time_limit"], **options["settings"])
    is_answer = result.status in ("optimal", "infeasible", "unbounded")
    return result.products if is_answer else str(result.status), result.seconds
