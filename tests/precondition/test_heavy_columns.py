import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm.newton import single_precision
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.heavy_columns import WithHeavyColumns, heavy_columns
from matfree_operators import from_matrix
from tests.planted import budget, normal_matrix

NO_FACTOR = {"linear_solver": "minres", "tol": 1e-5}


def without_room(problem, **settings):
    return mf.solve(problem, memory_limit=mf.memory.estimate(problem), **NO_FACTOR | settings)


@pytest.mark.parametrize("shared", [True, False])
def test_a_diagonal_and_heavy_columns_are_inverted_exactly(shared, rng):
    heavy = rng.standard_normal((60, 3)) * (1 if shared else np.eye(3).repeat(20, axis=0))
    A = sp.hstack([sp.diags_array(rng.random(60)), sp.csr_array(heavy)], format="csr")
    operator, limits = from_matrix(A), budget()
    matrix = normal_matrix(operator, 10 ** rng.uniform(-2, 2, 63), np.full(60, 1e-3))
    found = heavy_columns(operator, limits)
    assert sorted(found.indices) == [60, 61, 62]
    built = WithHeavyColumns(found, Diagonal(limits), limits).build(matrix, 0.0)
    v = rng.standard_normal(60)
    assert_allclose(built.apply(matrix.matvec(v)), v, atol=1e-6)


def test_columns_of_like_length_are_not_heavy(rng):
    assert heavy_columns(from_matrix(sp.eye_array(50) + sp.eye_array(50, k=1)), budget()) is None


@pytest.mark.parametrize("kind", ["dense columns", "linking columns"])
def test_a_stored_lp_takes_fewer_steps(kind, rng):
    """A fit of least absolute misfit, to 25 factors or to one level for each of 150 groups."""
    heavy = rng.random((1500, 25)) if kind == "dense columns" else np.eye(150).repeat(10, axis=0)
    A = sp.hstack([sp.eye_array(1500), -sp.eye_array(1500), sp.csr_array(heavy)], format="csr")
    c = np.r_[rng.random(3000), np.zeros(heavy.shape[1])]
    problem = mf.Problem(c=c, A=A, b=heavy.sum(axis=1) + rng.standard_normal(1500), lower=0)
    exact, plain = (without_room(problem, preconditioner=it) for it in ("auto", "diagonal"))
    assert exact.status == plain.status == "optimal"
    assert exact.krylov_iterations < 0.5 * plain.krylov_iterations


@pytest.mark.parametrize("unit", [1e-3, 1e50])
def test_loose_solves_stay_in_single_precision_in_any_units(unit, rng, monkeypatch):
    steps, solve = [], single_precision.SingleSolver.solve

    def counting(*arguments):
        steps.append((solution := solve(*arguments)).steps)
        return solution

    monkeypatch.setattr(single_precision.SingleSolver, "solve", counting)
    flow, distance = rng.random((2, 9, 9))
    result = without_room(mf.qap.relaxation(unit * flow, distance))
    assert result.status == "optimal" and sum(steps) > 0.9 * result.krylov_iterations


def test_a_wrong_solve_in_single_precision_is_noticed_and_not_tried_again(rng, monkeypatch):
    calls, solve = [], single_precision.SingleSolver.solve

    def wrong(*arguments):
        calls.append(solution := solve(*arguments))
        return solution._replace(x=2 * solution.x)

    monkeypatch.setattr(single_precision.SingleSolver, "solve", wrong)
    assert without_room(mf.qap.relaxation(*rng.random((2, 8, 8)))).status == "optimal"
    assert len(calls) == 1
