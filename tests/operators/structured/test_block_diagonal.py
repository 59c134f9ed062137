import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_operators.structured.block_diagonal import BlockDiagonal, Groups, RankOne
from tests.operators.structured.blocks import dense, random_blocks

N = 14
PAIRS, UNEVEN, WHOLE = np.arange(12) % 6, np.array([0, 1, 1, 2, 2, 2, 2, 1]), np.zeros(12, int)


@pytest.mark.parametrize("levels", [(), (PAIRS,), (UNEVEN,), (PAIRS, WHOLE)])
def test_every_operation_matches_the_dense_matrix(rng, levels):
    matrix, added = random_blocks(rng, rng.uniform(0.5, 2, N), *levels), rng.random(N)
    M, unit = dense(matrix), np.eye(N)
    assert_allclose(matrix.times(unit), M, atol=1e-10)
    assert_allclose(dense(matrix.inverse()) @ M, unit, atol=1e-9)
    assert_allclose([matrix.solve(column) for column in M], unit, atol=1e-9)
    assert_allclose(dense(matrix.plus(added).inverse()) @ (M + np.diag(added)), unit, atol=1e-9)
    F = np.transpose([matrix.root_times(e) for e in unit])
    assert_allclose(F @ F.T, M, atol=1e-9)
    assert_allclose([matrix.root_transposed_times(e) for e in unit], F, atol=1e-9)


def test_the_diagonal_leaves_out_only_large_groups(rng):
    small = random_blocks(rng, np.ones(N), PAIRS)
    assert_allclose(small.diagonal, dense(small).diagonal())
    assert_allclose(random_blocks(rng, np.ones(N), WHOLE).diagonal, 1)


def test_parts_keep_their_blocks(rng):
    matrix = random_blocks(rng, rng.uniform(0.5, 2, 8), UNEVEN)
    moved = matrix.embedded(np.arange(5, 13), N)
    assert_allclose(dense(moved)[5:13, 5:13], dense(matrix))
    assert not moved.split(5)[0].updates
    assert_allclose(dense(moved.split(5)[1]), dense(moved)[5:, 5:])
    assert_allclose(dense(moved.restricted(moved.base > 0)), dense(matrix))


def test_an_eigenvalue_below_rounding_survives_a_sum():
    g, tiny = np.array([0.6, 0.8]), 1e-20
    update = RankOne(Groups(np.arange(2), np.zeros(2, int), 1), g, -np.ones(1), np.array([tiny]))
    total = BlockDiagonal(np.ones(2), (update,)).plus(np.full(2, tiny))
    assert_allclose(total.solve(g), g / (2 * tiny))
