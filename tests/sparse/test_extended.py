"""The factor in twice the precision solves what cancels in double."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.runtime.steering import steered
from matfree_ipm.sparse.extended import ExtendedFactor


@pytest.mark.parametrize("seed", range(4))
def test_any_order_solves_a_system_with_tiny_pivots(seed):
    rng = np.random.default_rng(seed)
    K = sp.random_array((30, 30), density=0.1, rng=rng) + 2 * sp.eye_array(30)
    analysis, diagonal = Analysis(K, None, np.inf), np.repeat([1e-12, -1e-12], 30)
    factor = ExtendedFactor(analysis.graph, rng.permutation(60))
    factor.load(analysis.matrix.data)
    assert factor.factor(diagonal)
    x = rng.standard_normal(60)
    assert factor.solve(analysis.matrix @ x + diagonal * x) == pytest.approx(x, abs=1e-7)


def test_a_zero_pivot_is_reported():
    analysis = Analysis(sp.eye_array(2), None, np.inf)
    factor = ExtendedFactor(analysis.graph, np.arange(4))
    factor.load(analysis.matrix.data)
    assert not factor.factor(np.zeros(4))


def test_rows_that_hang_on_tiny_entries_need_it(rng, m=1500):
    places = (np.arange(2 * m)[:, None] // 2 + rng.integers(-5, 6, (2 * m, 3))) % m
    entries = rng.normal(size=(2 * m, 3)) * 10 ** (rng.uniform(-7, 0, (2 * m, 3)) * [0, 1, 1])
    A = sp.csc_array((entries.ravel(), places.ravel(), 3 * np.arange(2 * m + 1)), (m, 2 * m))
    x, z = rng.random((2, 2 * m)) * (rng.permuted([[0, 1]] * 2 * m, axis=1).T)
    problem = mf.Problem(c=A.T @ rng.normal(size=m) + z, A=A, b=A @ x, lower=0)
    assert mf.solve(problem, max_iter=30).status == "optimal"
    with steered(extended_precision=False):
        assert mf.solve(problem, max_iter=30).status != "optimal"
