"""Which linear solver a problem gets, and the estimate that decides it."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.precondition.fill import factor_cost
from matfree_ipm.precondition.ldl import upper_triangle
from tests import planted


def grid(side):
    steps = sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1)
    return sp.vstack([sp.kron(steps, sp.eye_array(side)), sp.kron(sp.eye_array(side), steps)]).T


PATTERNS = {
    "grid": lambda rng: grid(20),
    "random": lambda rng: sp.random_array((200, 500), density=0.015, rng=rng),
    "dense column": lambda rng: sp.hstack([sp.eye_array(600), np.ones((600, 1))]),
}


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_estimated_fill_is_near_that_of_a_real_factor(pattern, rng):
    K = PATTERNS[pattern](rng)
    upper = upper_triangle(K, None)
    upper.setdiag(np.repeat([1.0, -1.0], K.shape[::-1]))
    counts = np.diff(sp.csc_array(qdldl.Solver(upper, upper=True).factors()[0]).indptr)
    work, entries = factor_cost(upper, np.inf)
    assert 0.5 < entries / counts.sum() < 2
    assert 0.3 < work / (counts @ counts / 2) < 4


def test_the_estimate_is_abandoned_past_its_limit(rng):
    assert not np.isfinite(factor_cost(upper_triangle(PATTERNS["random"](rng), None), 1e3)).any()


def test_only_stored_matrices_are_factored_unasked(rng):
    keywords = planted.plant(rng, ["Q"]).keywords
    assert planted.solve(keywords).linear_solver == "direct"
    assert planted.solve(keywords, "products").linear_solver != "direct"


def test_a_factor_beyond_the_memory_limit_is_not_made(rng):
    keywords = planted.plant(rng).keywords
    result = planted.solve(keywords, memory_limit=100)
    planted.assert_optimal(keywords, result)
    assert result.linear_solver != "direct"


def test_an_operator_is_factored_on_request_if_it_fits(rng):
    keywords = planted.plant(rng, ["Q", "C"]).keywords
    planted.assert_optimal(keywords, planted.solve(keywords, "products", linear_solver="direct"))
    with pytest.raises(ValueError, match="memory_limit"):
        planted.solve(keywords, "products", linear_solver="direct", memory_limit=100)


def test_lsmr_refuses_a_general_Q(rng):
    with pytest.raises(ValueError, match=r"lsmr.*diagonal Q"):
        planted.solve(planted.plant(rng, ["Q"]).keywords, linear_solver="lsmr")


def test_sparse_rows_precondition_an_operator_q(rng):
    root = sp.random_array((300, 600), density=0.01, rng=rng)
    A = sp.random_array((400, 600), density=0.005, rng=rng) + sp.eye_array(400, 600)
    Q = planted.products_only(sp.csr_array(root.T @ root))
    problem = mf.Problem(c=rng.random(600), Q=Q, A=A, b=A @ rng.random(600), lower=0)
    chosen, plain = mf.solve(problem), mf.solve(problem, preconditioner="diagonal")
    assert (chosen.status, chosen.linear_solver) == ("optimal", "cg")
    assert 5 * chosen.krylov_iterations < plain.krylov_iterations
