import numpy as np
import pytest
import scipy.sparse as sp

from matfree_operators import from_matrix
from matfree_operators.algebra.compose import transposed
from matfree_operators.stored import dense, sparse
from tests.operators.conformance import ALL, assert_conforms

FORMS = [np.array, np.asfortranarray, sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array]


def patchy(rng, shape):
    return rng.standard_normal(shape) * (rng.random(shape) < 0.4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(7, 11), (9, 4), (1, 5), (5, 1), (0, 3), (3, 0)])
def test_every_ability_matches_numpy(rng, form, shape):
    matrix = patchy(rng, shape)
    op = from_matrix(form(matrix))
    assert_conforms(op, matrix, ALL)
    assert_conforms(transposed(op), matrix.T, ALL)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_threaded_kernels_match_numpy_and_repeat_exactly(rng, monkeypatch, form):
    for module in (dense, sparse):
        monkeypatch.setattr(module, "thread_count", lambda entries: 3)
    matrix = patchy(rng, (13, 29))
    matrix[:, -2:] = matrix[-1] = 0
    op = from_matrix(form(matrix))
    assert_conforms(op, matrix, ALL)
    gram, v = op.gram(rng.random(29)), rng.standard_normal(13)
    np.testing.assert_array_equal(gram(v), gram(v))


def test_a_large_matrix_is_shared_and_not_copied(rng, monkeypatch):
    monkeypatch.setattr(dense, "SECOND_LAYOUT_BYTES", 0)
    matrix = rng.standard_normal((6, 8))
    op = from_matrix(matrix)
    assert_conforms(op, matrix, ALL)
    assert np.shares_memory(op.stored(), matrix)
    assert matrix.flags.writeable


def test_repeated_entries_are_summed_without_touching_the_input():
    matrix = sp.csr_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert_conforms(from_matrix(matrix), np.array([[2.0, 5.0]]), ALL)
    assert matrix.indices.tolist() == [1, 0, 1]


def test_work_follows_the_entries():
    assert from_matrix(sp.eye_array(500)).work < from_matrix(np.eye(500)).work / 10


@pytest.mark.parametrize("matrix", [np.ones(3), np.ones((2, 2), complex)])
def test_only_real_matrices_are_taken(matrix):
    with pytest.raises(ValueError, match="real matrix"):
        from_matrix(matrix)
