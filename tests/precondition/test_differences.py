import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

import matfree_ipm as mf
from matfree_ipm.precondition.factors.laplacian_factor import LaplacianFactor
from matfree_ipm.runtime.steering import steered
from matfree_operators.structured.gradient import Gradient
from tests.planted import products_only


def weighted_grid(rng, dims):
    D = Gradient(dims).stored()
    D = D[np.diff(D.indptr) > 0]
    weights, ground = 10 ** rng.uniform(0, 6, D.shape[0]), 10 ** rng.uniform(-3, 0, D.shape[1])
    factor = LaplacianFactor(D.indices.reshape(-1, 2), weights, ground, rng)
    return D.T @ sp.diags_array(weights) @ D + sp.diags_array(ground), factor


def test_a_path_is_factored_exactly(rng):
    (matrix, factor), x = weighted_grid(rng, (50,)), rng.standard_normal(50)
    np.testing.assert_allclose(factor.solve(matrix @ x), x, atol=1e-7)


@pytest.mark.parametrize("dims", [(30, 30), (120, 120), (24, 24, 24)])
def test_its_size_and_its_steps_hardly_depend_on_the_grid(rng, dims):
    (matrix, factor), steps = weighted_grid(rng, dims), []
    b, inverse = rng.standard_normal(matrix.shape[0]), LinearOperator(matrix.shape, factor.solve)
    assert cg(matrix, b, rtol=1e-6, M=inverse, callback=steps.append)[1] == 0
    assert len(steps) <= 30 and factor.entries <= 3 * len(dims) * b.size


def test_it_serves_a_term_on_scaled_columns_when_the_exact_factor_does_not(rng, capsys):
    C = sp.diags_array(10 ** rng.uniform(-1, 1, 3600))
    d = C @ np.kron(rng.random((3, 3)), np.ones((20, 20))).ravel() + 0.1 * rng.standard_normal(3600)
    problem = mf.Problem(C=products_only(C), d=d, terms=[mf.terms.TV(0.5, (60, 60), False)])
    with steered(sparse_parts=False, sparse_factor=False, band=False):
        result = mf.solve(problem, first_order=False, verbose=True)
    plain = mf.solve(problem, preconditioner="diagonal")
    assert result.status == "optimal" and "factor of the differences" in capsys.readouterr().err
    assert result.objective == pytest.approx(plain.objective, rel=2e-6)
    assert result.krylov_iterations < plain.krylov_iterations / 70


def test_it_serves_when_the_exact_factor_is_cheap_but_does_not_fit(rng):
    noisy = np.kron(rng.random((2, 2, 2)), np.ones((8, 8, 8))) + rng.normal(0, 0.3, (16,) * 3)
    terms = [mf.terms.L2(1, None, noisy.ravel()), mf.terms.TV(0.2, noisy.shape, isotropic=False)]
    problem, steps = mf.Problem(terms=terms, lower=0), []
    settings = {"first_order": False, "memory_limit": mf.memory.estimate(problem) + 1.1e7}
    result = mf.solve(problem, callback=lambda it: steps.append(it.newton_step), **settings)
    assert result.status == "optimal" and "factor of the differences" in steps[-1]
