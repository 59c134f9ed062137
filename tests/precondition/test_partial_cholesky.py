import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.black_box import products_only
from matfree_ipm.precondition.normal_matrix import add_shift
from matfree_ipm.precondition.partial_cholesky import PartialCholesky, update_schur
from matfree_operators import adapt, from_matrix
from tests.planted import budget, normal_matrix

M = 40
# A large shift is left out of the factor and applied by the Woodbury identity; a tiny one is not.
WOODBURY, ELIMINATION = 1e-2, 1e-13
both_forms = pytest.mark.parametrize("shift", [WOODBURY, ELIMINATION])
both_diagonals = pytest.mark.parametrize("exact", [True, False], ids=["exact", "sketched"])


def seen(B, exact):
    return from_matrix(B) if exact else adapt(products_only(B), "B")


def factored(B, weights, shift, exact, rank):
    """The factor, the dense matrix, and the dense inverse of the preconditioner."""
    factor = PartialCholesky(
        normal_matrix(seen(B, exact), weights, np.full(len(B), shift)), budget()
    )
    factor.extend(rank)
    apply, identity = factor.preconditioner().apply, np.eye(len(B))
    return factor, B * weights @ B.T + shift * identity, np.array([apply(e) for e in identity])


def condition(matrix, inverse):
    values = np.linalg.eigvals(inverse @ matrix).real
    assert values.min() > 0
    return values.max() / values.min()


@pytest.fixture
def B(rng):
    return rng.standard_normal((M, 5 * M))


@pytest.fixture
def weights():
    """Six columns dominate, as near the end of a solve."""
    return np.r_[np.geomspace(1e4, 1e6, 6), np.ones(5 * M - 6)]


@both_forms
def test_matches_dense_elimination_from_the_largest_pivot_on(B, weights, shift):
    factor, matrix, inverse = factored(B, weights, shift, True, 9)
    schur = B * weights @ B.T
    assert factor.pivots[0] == schur.diagonal().argmax()
    for pivot in factor.pivots:
        schur = schur - np.outer(schur[pivot], schur[pivot]) / schur[pivot, pivot]
    expected = matrix - schur + np.diag(schur.diagonal())
    assert factor.rank == factor.preconditioner().rank == 9
    assert_allclose(inverse @ expected, np.eye(M), atol=1e-3)


@both_forms
@both_diagonals
@pytest.mark.parametrize("rank", [0, 3, M])
def test_is_symmetric_positive_definite(B, weights, shift, exact, rank):
    inverse = factored(B, weights, shift, exact, rank)[2]
    assert_allclose(inverse, inverse.T, atol=1e-7 * np.abs(inverse).max())
    assert np.linalg.eigvalsh(inverse).min() > 0


@both_forms
@both_diagonals
def test_pivots_remove_the_dominant_directions(B, weights, shift, exact):
    assert condition(*factored(B, weights, shift, exact, 0)[1:]) > 1e4
    assert condition(*factored(B, weights, shift, exact, 10)[1:]) < 200


@both_diagonals
def test_a_few_pivots_tell_how_many_would_halve_the_rest(exact, rng):
    for rank in (20, 200):
        B = np.linalg.qr(rng.standard_normal((1000, rank)))[0]
        factor = PartialCholesky(
            normal_matrix(seen(B, exact), np.ones(rank), np.full(1000, 1e-9)), budget()
        )
        factor.extend(4)
        assert rank / 4 < factor.rank_to_halve() < 1.5 * rank


@both_forms
@both_diagonals
def test_full_rank_is_the_inverse(B, shift, exact, rng):
    _, matrix, inverse = factored(B, rng.uniform(1, 2, 5 * M), shift, exact, M)
    assert_allclose(inverse @ matrix, np.eye(M), atol=1e-6)


@both_diagonals
def test_a_low_rank_matrix_is_used_up_without_pivots_on_the_shift(B, exact):
    factor, matrix, inverse = factored(B[:, :5], np.ones(5), WOODBURY, exact, 20)
    assert factor.rank == 5
    assert factor.remainder() < 1e-6
    assert not factor.extend(30)
    assert_allclose(inverse @ matrix, np.eye(M), atol=1e-6)


@both_forms
@both_diagonals
def test_empty_and_repeated_rows_do_no_harm(B, shift, exact):
    B[0], B[1] = 0, B[2]
    factor, matrix, inverse = factored(B, np.ones(5 * M), shift, exact, M)
    b = matrix @ np.ones(M)
    assert factor.rank >= M - 2
    assert_allclose(matrix @ (inverse @ b), b, atol=0.1 * np.abs(b).max())


def test_growing_keeps_the_pivots_and_stays_exact_on_them(B, weights):
    factor, matrix, _ = factored(B, weights, WOODBURY, True, 3)
    first = factor.pivots.tolist()
    assert factor.extend(8)
    assert factor.pivots[:3].tolist() == first
    apply = factor.preconditioner().apply
    assert_allclose([apply(matrix[p]) for p in factor.pivots], np.eye(M)[factor.pivots], atol=1e-5)


def test_a_factor_serves_until_the_weights_have_moved(B, weights):
    factor, shift = factored(B, weights, WOODBURY, True, 8)[0], np.full(M, 5 * WOODBURY)
    assert factor.serves(normal_matrix(from_matrix(B), 1.5 * weights, shift))
    assert not factor.serves(normal_matrix(from_matrix(B), 3 * weights, shift))


@pytest.mark.parametrize("probes", [0, 5])
def test_update_schur_matches_numpy(probes, rng):
    columns, schur = rng.random((3, M)) / 2, rng.random(M)
    rows, Z = rng.standard_normal((3, probes)), rng.standard_normal((M, probes))
    sketch = Z - columns.T @ rows
    exact = np.maximum(schur - (columns**2).sum(axis=0), 0)
    update_schur(columns, rows, Z, schur)
    assert_allclose(Z, sketch)
    assert_allclose(schur, (sketch**2).sum(axis=1) if probes else exact)


def test_add_shift_matches_numpy(rng):
    shift, v, product = rng.random((3, M))
    expected = product + shift * v
    add_shift(shift, v, product)
    assert_allclose(product, expected)
