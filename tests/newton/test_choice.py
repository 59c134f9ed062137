"""Which linear solver a problem gets, and the estimate that decides it."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.sparse import ordering
from tests import planted


def test_only_stored_matrices_are_factored_unasked(rng):
    keywords = planted.plant(rng, ["Q"]).keywords
    assert planted.solve(keywords).linear_solver == "direct"
    assert planted.solve(keywords, "products", read_sparse=False).linear_solver != "direct"


def test_a_factor_beyond_the_memory_limit_is_not_made(rng):
    keywords = planted.plant(rng).keywords
    result = planted.solve(keywords, memory_limit=planted.least_memory(keywords))
    planted.assert_optimal(keywords, result)
    assert result.linear_solver != "direct"


def test_an_operator_is_factored_on_request_if_it_fits(rng):
    keywords = planted.plant(rng, ["Q", "C"]).keywords
    planted.assert_optimal(keywords, planted.solve(keywords, "products", linear_solver="direct"))
    limit = planted.least_memory(keywords, "products")
    with pytest.raises(ValueError, match=r'"direct" needs .* raise memory_limit'):
        planted.solve(keywords, "products", linear_solver="direct", memory_limit=limit)


def test_lsmr_refuses_a_general_Q(rng):
    with pytest.raises(ValueError, match=r"lsmr.*diagonal Q"):
        planted.solve(planted.plant(rng, ["Q"]).keywords, linear_solver="lsmr")


def test_sparse_rows_precondition_an_operator_q(rng):
    root = sp.random_array((300, 600), density=0.01, rng=rng)
    A = sp.random_array((400, 600), density=0.005, rng=rng) + sp.eye_array(400, 600)
    Q = planted.products_only(sp.csr_array(root.T @ root))
    problem = mf.Problem(c=rng.random(600), Q=Q, A=A, b=A @ rng.random(600), lower=0)
    chosen, plain = (
        mf.solve(problem, read_sparse=False),
        mf.solve(problem, preconditioner="diagonal"),
    )
    assert (chosen.status, chosen.linear_solver) == ("optimal", "cg")
    assert 5 * chosen.krylov_iterations < plain.krylov_iterations


def test_a_long_ordering_is_put_off_for_a_short_solve(rng, monkeypatch):
    nodes, arcs, ends, order = 40_000, 600_000, [], ordering.minimum_fill

    def recorded(*arguments):
        found = order(*arguments)
        ends.append(found[0])
        return found

    monkeypatch.setattr(ordering, "minimum_fill", recorded)
    unit = sp.eye_array(nodes, format="csc")
    A = unit[:, rng.integers(nodes, size=arcs)] - unit[:, rng.integers(nodes, size=arcs)]
    problem = mf.Problem(separable=mf.Entropy(), A=A, b=A @ np.ones(arcs), lower=0)
    assert mf.solve(problem).status == "optimal"
    assert ends[-1] == ordering.OUT_OF_EFFORT
