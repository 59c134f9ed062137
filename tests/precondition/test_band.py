import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.precondition.factors.band import Band
from matfree_operators import adapt
from tests.planted import budget, normal_matrix, products_only

N = 401


def filtered(rng, periodic):
    offsets = [-2, -1, 0, 1, 3] + ([N - 2, N - 1, 1 - N, 3 - N] if periodic else [])
    return sp.diags_array([rng.standard_normal(N - abs(k)) for k in offsets], offsets=offsets)


def normal(rng, B):
    return normal_matrix(adapt(products_only(B), "B"), 10 ** rng.uniform(-3, 3, N), rng.random(N))


@pytest.mark.parametrize(("periodic", "width"), [(False, 5), (True, 10)])
def test_a_band_is_found_and_solved_exactly(rng, periodic, width):
    matrix, x = normal(rng, filtered(rng, periodic)), rng.standard_normal(N)
    band = Band.find(matrix, budget())
    assert band.width == width
    np.testing.assert_allclose(band.factor(matrix).apply(matrix.matvec(x)), x, rtol=1e-7)


def test_a_full_matrix_costs_two_products_each_way(rng):
    matrix = normal(rng, rng.standard_normal((N, N)))
    matrix.operator.products = 0
    assert Band.find(matrix, budget()) is None and matrix.operator.products == 4


def test_orthogonal_rows_are_not_taken_for_a_band(rng):
    rows = adapt(products_only(np.linalg.qr(rng.standard_normal((2 * N, N)))[0].T), "B")
    assert Band.find(normal_matrix(rows, np.ones(2 * N), np.ones(N)), budget()) is None


def test_an_entry_that_the_search_missed_is_noticed(rng):
    B = filtered(rng, periodic=False).tolil()
    B[10, 60] = 1.0
    matrix = normal(rng, B.tocsr())
    assert Band.find(matrix, budget()).factor(matrix) is None


def test_a_blur_is_undone_in_few_krylov_steps(rng):
    n = 6000
    C = sp.diags_array(
        np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2), offsets=range(-15, 16), shape=(n, n)
    )
    d = C @ (rng.random(n) < 0.02) + 1e-3 * rng.standard_normal(n)
    result = mf.least_squares(products_only(C), d, l1=0.01, tol=1e-8)
    assert result.status == "optimal" and result.history[-1].rank == n
    assert result.krylov_iterations < 1500
