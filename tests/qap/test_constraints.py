import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from matfree_ipm.qap import constraints
from matfree_ipm.qap.constraints import AdamsJohnson, divide_pairs, relaxation_shape
from tests.qap.reference import stored_constraints


def assert_acts_as(operator, matrix, rng):
    assert operator.shape == matrix.shape
    v, x = rng.standard_normal(matrix.shape[0]), rng.standard_normal(matrix.shape[1])
    assert_allclose(operator.matvec(x), matrix @ x, atol=1e-12)
    assert_allclose(operator.rmatvec(v), matrix.T @ v, atol=1e-12)
    gram = operator.gram(x)
    first = gram(v)
    assert_allclose(first, matrix @ (x * (matrix.T @ v)), atol=1e-11)
    gram(rng.standard_normal(len(v)))
    assert_array_equal(gram(v), first)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 8, 9, 13])
def test_products_match_the_stored_matrix(n, rng):
    matrix = stored_constraints(n)
    assert matrix.shape == relaxation_shape(n)
    assert_acts_as(AdamsJohnson(n), matrix, rng)
    assert_acts_as(AdamsJohnson(n).squared(), matrix.power(2), rng)


def test_published_sizes():
    assert AdamsJohnson(30).shape == (52_260, 379_350)
    assert AdamsJohnson(50).shape == (245_100, 3_003_750)


@pytest.mark.parametrize(
    ("n", "first", "last"), [(7, 0, 10), (6, 4, 15), (2, 1, 1), (13, 9, 16), (13, 60, 78)]
)
def test_a_block_has_the_columns_and_rows_of_its_pairs(n, first, last, rng):
    half, width = n * n * (n - 1), n * (n - 1)
    pairs = AdamsJohnson(n).pairs[first:last]
    locations = np.flatnonzero(np.isin(np.arange(half) % n, pairs))
    rows = np.r_[locations, half + 2 * n * first : half + 2 * n * last, 2 * half : 2 * half + 2 * n]
    block = stored_constraints(n)[rows][:, n * n + width * first : n * n + width * last]
    assert_acts_as(AdamsJohnson(n, pairs), block, rng)


@pytest.mark.parametrize(("n", "ranks"), [(2, 3), (9, 2), (100, 7), (100, 64)])
def test_ranks_get_even_blocks_of_the_pairs(n, ranks):
    shares = divide_pairs(n, ranks)
    assert sorted(np.concatenate(shares).tolist()) == sorted(AdamsJohnson(n).pairs.tolist())
    assert np.ptp([len(it) for it in shares]) <= 1
    assert np.mean([np.unique(it).size for it in shares]) <= 1.3 * n * np.sqrt(2 / ranks)


@pytest.mark.parametrize("jobs", [2, 3, 7])
def test_any_number_of_jobs_gives_the_same_products(jobs, rng, monkeypatch):
    monkeypatch.setattr(constraints, "COLUMNS_PER_THREAD", 1)
    monkeypatch.setattr(constraints, "threads", lambda: jobs)
    assert_acts_as(AdamsJohnson(9), stored_constraints(9), rng)


def test_a_vector_of_the_wrong_length_never_reaches_the_kernels():
    operator = AdamsJohnson(4)
    fused = operator.gram(np.ones(operator.shape[1]))
    for product in (operator.matvec, operator.rmatvec, operator.gram, fused):
        with pytest.raises(ValueError, match="shape"):
            product(np.ones(3))
