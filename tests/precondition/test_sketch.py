"""What is learnt about an operator from its products."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from experiments.black_box import products_only
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.sketch import gram_diagonal, sketch
from matfree_operators import adapt, from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal
from tests.planted import budget, sparse_normal


def hidden(matrix):
    return adapt(products_only(matrix), "B")


def test_a_stored_matrix_has_an_exact_diagonal(rng):
    B, weights = sparse_normal(rng, 20, 50), rng.random(50)
    assert_allclose(gram_diagonal(from_matrix(B), weights, budget()), B**2 @ weights)


def test_a_sketched_diagonal_follows_rows_of_any_scale(rng):
    B = rng.standard_normal((200, 300)) * np.geomspace(1e-6, 1e6, 200)[:, None]
    B[7], weights = 0, rng.random(300)
    estimate = gram_diagonal(hidden(B), weights, budget())
    ratios = np.delete(estimate, 7) / np.delete(B**2 @ weights, 7)
    assert estimate[7] == 0
    assert 0.02 < ratios.min() < 0.8 < ratios.mean() < 1.2 < ratios.max() < 10


def test_noise_is_removed_from_a_constant_diagonal(rng):
    B = np.linalg.qr(rng.standard_normal((400, 300)))[0].T
    estimate = gram_diagonal(hidden(B), np.ones(400), budget())
    assert estimate.std() < 0.2
    assert estimate.mean() == pytest.approx(1, abs=0.2)


def test_a_row_of_differences_never_looks_empty():
    B = sp.eye_array(2000, 2001) - sp.eye_array(2000, 2001, k=1)
    assert gram_diagonal(hidden(B), np.ones(2001), budget()).min() > 0


def test_a_sketch_estimates_the_whole_matrix(rng):
    B, weights = rng.standard_normal((4, 9)), rng.random(9)
    Z, matrix = sketch(hidden(B), BlockDiagonal(weights), 2000, budget()), B * weights @ B.T
    assert_allclose(Z @ Z.T, matrix, atol=0.1 * matrix.max())


@pytest.mark.parametrize("shape", [(8, 30), (30, 8)])
@pytest.mark.parametrize("density", [0.1, 1])
def test_entries_are_read_from_the_shorter_side(shape, density, rng):
    B = sparse_normal(rng, *shape, density)
    operator = hidden(B)
    before = operator.products
    assert_allclose(probing.dense(probing.entries(operator, np.inf, budget())), B)
    assert operator.products - before == 8


def test_entries_beyond_the_memory_limit_are_not_kept(rng):
    assert probing.entries(hidden(rng.random((30, 30))), 1000, budget()) is None
