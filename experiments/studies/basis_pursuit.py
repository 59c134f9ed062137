"""min ‖x‖₁ subject to ‖Cx − d‖ ≤ the noise. The error is the distance to the solution."""

from __future__ import annotations

from collections.abc import Iterator

from numpy.linalg import norm

import matfree_ipm as mf
from experiments import plots, race, signals
from experiments.checks import Array
from experiments.config import Config, Options, choose
from experiments.table import Row

COLUMNS = (*race.COLUMNS, "asked", "unknowns", "iterations", "products")
plot = plots.bars


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter, share)


def share(options: Options) -> Array:
    """The planted x without noise. Else a tight solution, checked by its duality gap."""
    (box, *_), truth, data = signals.generate(options)
    if not (sigma := float(norm(data - box.matvec(truth)))):
        return truth
    x = mf.basis_pursuit(box, data, sigma=sigma, tol=1e-8).x
    misfit = data - box.matvec(x)
    bound = (misfit @ data - sigma * norm(misfit)) / abs(box.rmatvec(misfit)).max()
    if max(abs(norm(x, 1) / bound - 1), norm(misfit) / sigma - 1) > 1e-7:
        raise ValueError("the reference solution is not optimal")
    return x


def enter(options: Options, truth: Array) -> race.Entry:
    (box, *_), planted, data = signals.generate(options)
    sigma = float(norm(data - box.matvec(planted)))

    def ours(tol: float) -> tuple[Array, Row]:
        result = mf.basis_pursuit(box, data, sigma=sigma, **race.solve_settings(options, tol))
        return result.x, race.costs(result)

    def theirs(tol: float) -> tuple[Array, Row]:
        from spgl1 import spgl1

        box.calls = 0
        x, _, _, info = spgl1(box, data, sigma=sigma, opt_tol=tol, bp_tol=tol)
        return x, {"iterations": info["niters"], "products": box.calls}

    def judge(answer: tuple[Array, Row]) -> Row:
        x, cells = answer
        return cells | {"error": norm(x - truth) / norm(truth), "unknowns": x.size}

    solvers = {"matfree": ours, "spgl1": theirs}
    return race.Entry(choose(solvers, race.method(options), "solver"), judge)
