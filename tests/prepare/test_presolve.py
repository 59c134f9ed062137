"""Presolve shrinks the problem, and the answer is still that of the whole one."""

import numpy as np
import pytest
import scipy.sparse as sp

from experiments.black_box import products_only
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime.steering import steered
from tests import planted

INF = np.inf
both_accesses = pytest.mark.parametrize("access", ["stored", "products"])


def problem(c, A, row_lower, row_upper, lower=0, upper=INF):
    A = sp.csr_array(np.array(A, float))
    vectors = {
        "c": c,
        "lower": lower,
        "upper": upper,
        "row_lower": row_lower,
        "row_upper": row_upper,
    }
    return {"A": A} | {k: v + np.zeros(A.shape["row" not in k]) for k, v in vectors.items()}


def reduced_shape(keywords):
    return Prepared(planted.model_of(**keywords), planted.budget()).model.A.shape


def cluttered(rng, terms):
    """A planted problem, with singleton, duplicate and empty rows that carry multipliers."""
    keywords, x, *_ = planted.plant(rng, terms)
    A = keywords["A"].toarray()
    basis = np.vstack(
        [np.eye(x.size)[rng.integers(x.size, size=12)], A[[0, 0, 1, 2, 3]], 0 * A[:2]]
    )
    extra = basis * rng.choice([-3, -1, 0.5, 2], (len(basis), 1))
    lower, upper, y = planted.sides_around(rng, extra @ x)
    return keywords | {
        "A": sp.csr_array(np.vstack([A, extra])),
        "c": keywords["c"] + extra.T @ y,
        "row_lower": np.r_[keywords["row_lower"], lower],
        "row_upper": np.r_[keywords["row_upper"], upper],
    }


# The problem, the shape that is left, and the unique x, y and z.
RULES = {
    "fixed variable": (
        problem([1, 2, 3], [[1, 1, 1]], 5, 5, [0, 0, 2], [INF, INF, 2]),
        (1, 2),
        ([3, 0, 2], [1], [0, 1, 2]),
    ),
    "empty and free rows": (
        problem([1, 2], [[0, 0], [1, 1], [1, -1]], [-1, 1, -INF], [1, 1, INF]),
        (1, 2),
        ([1, 0], [0, 1, 0], [0, 1]),
    ),
    "singleton row": (
        problem([1, 2], [[-2, 0], [1, 1]], [-4, 5], [INF, 5]),
        (1, 2),
        ([2, 3], [0.5, 2], [0, 0]),
    ),
    "slack singleton row": (
        problem([1, 2], [[0, 2], [1, 1]], [-4, 5], [INF, 5]),
        (1, 2),
        ([5, 0], [0, 1], [0, 1]),
    ),
    "chain of singletons": (
        problem([1, 1, 1], [[2, 0, 0], [1, 1, 0], [0, 3, 1]], [2, 3, 10], [2, 3, 10]),
        (0, 0),
        ([1, 2, 4], [1.5, -2, 1], [0, 0, 0]),
    ),
    "duplicate row": (
        problem([1, 2], [[1, 1], [-2, -2]], [1, -INF], [9, -6]),
        (1, 2),
        ([3, 0], [0, -0.5], [0, 1]),
    ),
    "empty column": (
        problem([1, 2, -3], [[1, 1, 0]], 1, 1, 0, [INF, INF, 7]),
        (1, 2),
        ([1, 0, 7], [1], [0, 1, -3]),
    ),
}


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_shrinks_the_problem_and_recovers_x_y_z(rule):
    keywords, shape, expected = RULES[rule]
    assert reduced_shape(keywords) == shape
    result = planted.solve(keywords, tol=1e-9)
    assert result.status == "optimal"
    assert np.r_[result.x, result.y, result.z] == pytest.approx(np.concatenate(expected), abs=1e-6)


@pytest.mark.parametrize("rule", ["fixed variable", "empty and free rows"])
def test_the_rules_that_need_no_entries_work_from_products(rule):
    keywords, shape, _ = RULES[rule]
    assert reduced_shape(keywords | {"A": products_only(keywords["A"])}) == shape


def test_the_rules_that_read_entries_can_be_turned_off():
    keywords, *_ = RULES["chain of singletons"]
    with steered(reductions=False):
        assert reduced_shape(keywords) == keywords["A"].shape


@both_accesses
@pytest.mark.parametrize("terms", ["", "Q", "C l2", "l1"])
@pytest.mark.parametrize("seed", range(3))
def test_all_rules_together_recover_an_optimum(terms, seed, access):
    keywords = cluttered(np.random.default_rng(seed), terms.split())
    assert np.less(reduced_shape(keywords), keywords["A"].shape).all()
    planted.assert_optimal(keywords, planted.solve(keywords, access))


def test_nearly_equal_rows_are_not_merged():
    assert reduced_shape(problem([1, 1], [[1, 1], [1, 1 + 1e-9]], 1, [2, 3])) == (2, 2)


@both_accesses
@pytest.mark.parametrize(
    "keywords",
    [
        problem([1, 1], [[0, 0], [1, 1]], 1, 1),
        problem([1, 1], [[1, 1]], 3, 3, 1, 1),
        problem([1, 1], [[-2, 0], [1, 1]], 1, INF),
        problem([1, 1], [[1, 0], [2, 0], [1, 1]], [3, 0, 0], [INF, 4, 9]),
        problem([1, 1], [[1, 2], [-2, -4]], [3, -4], INF),
        problem([1, 1], [[2, 0], [0, 1], [1, 1]], [2, 1, 3], [2, 1, 3]),
    ],
    ids=["empty", "all fixed", "singleton", "two singletons", "duplicates", "chain"],
)
def test_a_conflict_is_proved_on_the_original_rows(keywords, access):
    planted.assert_infeasible(keywords, planted.solve(keywords, access))


@both_accesses
def test_an_empty_column_with_a_falling_cost_is_unbounded(access):
    keywords = problem([1, 1, -1], [[1, 1, 0]], 1, 1)
    planted.assert_unbounded(keywords, planted.solve(keywords, access))
