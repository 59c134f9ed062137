"""Which methods a problem gets, from its statement alone."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.model.plan import LEAST_UNKNOWNS as N
from matfree_ipm.model.plan import Algorithm, make_plan
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import structure_of
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.steering import Steering
from matfree_ipm.terms import L1, L2, TV, EuclideanBall, Huber, Logistic


def operator(rows, columns=N):
    def refuse(v):
        raise AssertionError("a plan takes no product")

    return LinearOperator((rows, columns), refuse, refuse, dtype=float)


WIDE, SQUARE = operator(N // 2), operator(N)
LASSO, PURSUIT = {"C": WIDE, "d": 1, "l1": 1}, {"A": WIDE, "b": 1, "l1": 1}
DENOISING = {"terms": [L2(1, None, np.ones(N)), TV(1, N)]}


def first_of(keywords, steering=None, **settings):
    structure = structure_of(mf.Problem(**keywords), Space())
    plan = make_plan(structure, Settings(**settings), steering or Steering())
    assert plan[-1] is Algorithm.INTERIOR_POINT and len(plan) <= 2
    return plan[0].name.lower()


@pytest.mark.parametrize(
    ("keywords", "first"),
    [
        (LASSO, "lasso"),
        (LASSO | {"lower": 0, "l2": 1, "C": operator(3, 5)}, "lasso"),
        ({"terms": [L2(1, WIDE, 1), L1(1)]}, "lasso"),
        (LASSO | {"upper": 1}, "lasso"),
        (LASSO | {"l1": np.arange(N)}, "lasso"),
        (LASSO | {"l1": np.arange(N) // 20}, "interior_point"),
        ({"terms": [Logistic(operator(9, 5), 1)], "l1": 1}, "lasso"),
        ({"terms": [Logistic(operator(9, 5), 1)], "l2": 1}, "interior_point"),
        (LASSO | {"c": 1, "lower": 0}, "interior_point"),
        (PURSUIT, "pursuit"),
        ({"terms": [EuclideanBall(1, WIDE, 1)], "l1": 1}, "pursuit"),
        ({"terms": [EuclideanBall(1, WIDE, 1)], "l2": 1}, "splitting"),
        (PURSUIT | {"A": operator(3, N - 1)}, "interior_point"),
        ({"A": WIDE, "row_upper": 1, "l1": 1}, "splitting"),
        ({"C": SQUARE, "d": 1}, "cgls"),
        ({"C": WIDE, "d": 1j, "domain": "real"}, "cgls"),
        ({"C": WIDE, "d": 1}, "interior_point"),
        ({"C": SQUARE, "d": 1, "lower": 0}, "lasso"),
        ({"C": operator(N, N - 1), "d": 1, "lower": 0}, "interior_point"),
        (DENOISING, "splitting"),
        ({"terms": [Huber(1, WIDE, 1, delta=1)], "lower": 0}, "lasso"),
        ({"terms": [Huber(1, WIDE, 1, delta=1)]}, "splitting"),
        ({"C": SQUARE, "d": 1, "terms": [Huber(1, WIDE, delta=1)], "lower": 0}, "splitting"),
        (DENOISING | {"Q": SQUARE}, "interior_point"),
    ],
)
def test_each_kind_of_problem_gets_its_method(keywords, first):
    assert first_of(keywords) == first
    assert first_of(keywords, first_order=False) == first_of(keywords, rank=5) == "interior_point"
    if first != "interior_point":
        assert first_of(keywords, Steering(**{first: False})) != first


def test_only_the_lasso_keeps_its_method_for_a_polished_point():
    firsts = [first_of(it, polish=True) for it in (LASSO, PURSUIT, DENOISING)]
    assert firsts == ["lasso", "interior_point", "interior_point"]


def test_splitting_follows_newton_steps_on_several_losses():
    problem = mf.Problem(**LASSO, terms=[Huber(1, SQUARE, delta=1)])
    plan = make_plan(structure_of(problem, Space()), Settings(), Steering())
    assert plan == (Algorithm.LASSO, Algorithm.SPLITTING, Algorithm.INTERIOR_POINT)
