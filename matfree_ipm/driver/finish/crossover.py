"""From an interior solution of a stored LP to an optimal vertex, by HiGHS's crossover."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Basis
from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.sizes import nearer
from matfree_ipm.verify.verdict import Assessment
from matfree_operators.base import Matrix, Vector
from matfree_operators.foreign.adapters import adapt

__all__ = ["check_supported", "vertices"]

# HiGHS's default, and then the least that it accepts, at which degenerate LPs take many pivots.
# They are absolute, so the LP is first given unit size.
TOLERANCES = 1e-7, 1e-10
# Pivots for each row and column. The simplex method seldom needs more from no basis at all.
MOST_PIVOTS = 3
# Silent, and keeping the user's numbers as far as it can be made to.
OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
    "infinite_cost": math.inf,
}


class Vertex(NamedTuple):
    """x and y of the model. `pivots` counts the simplex steps that followed crossover."""

    x: Vector
    y: Vector
    basis: Basis
    pivots: int


class _Lp(NamedTuple):
    c: Vector
    A: Any
    bounds: tuple[Vector, Vector]
    sides: tuple[Vector, Vector]


def check_supported(problem: Problem) -> None:
    """Raise ValueError unless the problem is an LP whose entries are in memory."""
    if not problem.is_linear or problem.domain != "real":
        raise ValueError("basis=True needs a linear program: no Q, C, l1, l2, separable or terms")
    if problem.A is not None:
        entries = adapt(problem.A, "A").stored()
        if entries is None or entries.shape != problem.shape:
            raise ValueError(
                "basis=True needs the entries of A: pass a real array or sparse matrix"
            )


def vertices(
    model: Model, balance: Balance | None, point: Assessment, sign: float, budget: Budget
) -> Iterator[Vertex]:
    """Optimal vertices to ever tighter tolerances, with their ranges for the user's costs `sign` c.

    Crossover starts from the point. As that is optimal only to a tolerance, simplex pivots from
    crossover's basis remove what error is left. A nearly singular basis defeats them, so last comes
    the point itself, if it is at such a basis already. Raises RuntimeError on failure.
    """
    import highspy

    rows, columns, cost = _scales(model, balance, point, budget)
    A = sp.diags_array(rows) @ sp.csc_array(model.A.stored()) @ sp.diags_array(columns)
    bounds = model.lower / columns, model.upper / columns
    sides = model.row_lower * rows, model.row_upper * rows
    lp = _Lp(model.c * columns / cost, sp.csc_array(A), bounds, sides)
    start = point.x / columns, point.y / (rows * cost), point.z * columns / cost
    # Without rows there is nothing to cross over: each column goes to its better bound.
    basis = _cross_over(lp, *start, budget) if rows.size else None
    highs = _load(lp, budget)
    if basis is not None and highs.setBasis(basis) == highspy.HighsStatus.kError:
        raise RuntimeError("crossover failed: HiGHS did not accept its basis")
    pivots = 0
    for tolerance in TOLERANCES:
        highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.setOptionValue("dual_feasibility_tolerance", tolerance)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            break
        vertex = highs.getSolution()
        pivots += max(highs.getInfo().simplex_iteration_count, 0)
        x = np.clip(columns * vertex.col_value, model.lower, model.upper)
        described = _describe_basis(highs, lp, sign * cost / columns, 1 / rows)
        yield Vertex(x, cost * rows * vertex.row_dual, described, pivots)
    for tried in filter(None, (highs.getBasis(), basis)):
        if tried.valid and _is_at(start[0], described := Basis(*_statuses(tried)), lp):
            yield Vertex(point.x, point.y, described, pivots)
    if status != highspy.HighsModelStatus.kOptimal:
        _check_time(budget)
        ending = highs.modelStatusToString(status)
        raise RuntimeError(f"crossover failed: HiGHS ended with {ending!r}")


def _is_at(x: Vector, basis: Basis, lp: _Lp) -> bool:
    """Whether each column and row that is not basic has the value that the basis gives it."""
    statuses, values = np.r_[basis.columns, basis.rows], np.r_[x, lp.A @ x]
    lower, upper = np.c_[lp.bounds, lp.sides]
    held = np.select([statuses == it for it in ("lower", "upper", "basic")], [lower, upper, values])
    return np.allclose(values, held, rtol=TOLERANCES[0], atol=TOLERANCES[0])


def _scales(
    model: Model, balance: Balance | None, point: Assessment, budget: Budget
) -> tuple[Vector, Vector, float]:
    """Powers of two, which round nothing, for the rows, the columns and the costs.

    The median of the active sides, and that of the costs, come out near 1.
    """
    rows, columns = balance[:2] if balance else (0 * point.y, 0 * point.x)
    rows, columns = (np.where(scales > 0, scales, 1.0) for scales in (rows, columns))
    activity, sizes = model.A.matvec(point.x), []
    for v, lower, upper, scale in (
        (activity, model.row_lower, model.row_upper, rows),
        (point.x, model.lower, model.upper, 1 / columns),
    ):
        side = np.abs(nearer(v, lower, upper))
        sizes.append((side * scale)[np.abs(v) >= side / 2])
    length = budget.space.median(np.concatenate(sizes)) or 1.0
    cost = budget.space.median(np.abs(model.c) * columns * length) or 1.0
    return _power_of_two(rows / length), _power_of_two(columns * length), _power_of_two(cost)


def _power_of_two(v: Any) -> Any:
    return np.exp2(np.round(np.log2(v)))


def _cross_over(lp: _Lp, x: Vector, y: Vector, z: Vector, budget: Budget) -> Any:
    """The basis that crossover reaches.

    HiGHS takes a starting point only for a minimization with equality rows, so it is given
    Ax - s = 0, where s has the rows' sides as its bounds and y as its multiplier.
    """
    import highspy

    A, (m, n) = lp.A, lp.A.shape
    bounds = np.r_[lp.bounds[0], lp.sides[0]], np.r_[lp.bounds[1], lp.sides[1]]
    start = highspy.HighsSolution()
    start.col_value, start.col_dual = _complementary(np.r_[x, A @ x], np.r_[z, y], *bounds)
    start.row_value, start.row_dual = np.zeros(m), y
    start.value_valid = start.dual_valid = True
    lifted = sp.hstack([A, -sp.eye_array(m)], format="csc")
    highs = _load(_Lp(np.r_[lp.c, np.zeros(m)], lifted, bounds, (np.zeros(m), np.zeros(m))), budget)
    failed = highs.crossover(start) == highspy.HighsStatus.kError or not highs.getBasis().valid
    _check_time(budget)
    if failed:
        raise RuntimeError("crossover failed: HiGHS found no basis from the interior solution")
    basis, basic = highs.getBasis(), highspy.HighsBasisStatus.kBasic
    columns, rows = basis.col_status, basis.row_status
    basis.col_status = columns[:n]
    basis.row_status = [
        row if row == basic else s for row, s in zip(rows, columns[n:], strict=True)
    ]
    return basis


def _complementary(x: Vector, z: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Zero the smaller of each multiplier and its distance to the bound, as crossover demands."""
    x = np.clip(x, lower, upper)
    side = np.where(z > 0, lower, upper)
    active = np.abs(z) > np.abs(x - side)
    return np.where(active, side, x), np.where(active, z, 0.0)


def _check_time(budget: Budget) -> None:
    if budget.seconds_left <= 0:
        raise RuntimeError("time_limit ran out before crossover ended")


def _load(given: _Lp, budget: Budget) -> Any:
    import highspy

    _check_time(budget)
    c, A, bounds, sides = given
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_ = c
    lp.col_lower_, lp.col_upper_ = bounds
    lp.row_lower_, lp.row_upper_ = sides
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs = _new_highs(
        output_flag=False,
        solver="simplex",
        presolve="off",
        simplex_iteration_limit=1000 + MOST_PIVOTS * sum(A.shape),
        time_limit=max(budget.seconds_left, 0.0),
    )
    if highs.passModel(lp) == highspy.HighsStatus.kError:
        raise RuntimeError("crossover failed: HiGHS did not accept the problem")
    return highs


def _describe_basis(highs: Any, lp: _Lp, cost_units: Vector, row_units: Vector) -> Basis:
    import highspy

    m, n = lp.A.shape
    columns, rows = _statuses(highs.getBasis())
    status, ranging = highs.getRanging()
    if status != highspy.HighsStatus.kOk:
        return Basis(columns, rows)
    cost_ranges = np.c_[ranging.col_cost_dn.value_[:n], ranging.col_cost_up.value_[:n]]
    row_ranges = np.c_[ranging.row_bound_dn.value_[:m], ranging.row_bound_up.value_[:m]]
    slack = rows == "basic"
    row_ranges[slack] = _slack_ranges(np.array(highs.getSolution().row_value), *lp.sides)[slack]
    cost_ranges = np.sort(cost_ranges * cost_units[:, None]) + 0.0  # maximizing turns them round
    return Basis(columns, rows, cost_ranges, row_ranges * row_units[:, None])


def _statuses(basis: Any) -> list[Any]:
    return [
        np.array([status.name.removeprefix("k").lower() for status in statuses], dtype=str)
        for statuses in (basis.col_status, basis.row_status)
    ]


def _slack_ranges(activity: Vector, lower: Vector, upper: Vector) -> Matrix:
    """The nearer side of a slack row may move anywhere short of its activity.

    HiGHS gives another range for such a row: that over which its activity could be forced.
    """
    side = nearer(activity, lower, upper)
    low = np.where((side == upper) & np.isfinite(side), activity, -np.inf)
    return np.c_[low, np.where((side == lower) & np.isfinite(side), activity, np.inf)]


def _new_highs(**options: Any) -> Any:
    import highspy  # slow to load, and needed for nothing else

    highs = highspy.Highs()
    for option, value in (OPTIONS | options).items():
        highs.setOptionValue(option, value)
    return highs
