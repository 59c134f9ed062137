"""Block-diagonal matrices at random, and their entries."""

import numpy as np

from matfree_operators.structured.block_diagonal import BlockDiagonal, Groups, RankOne


def dense(matrix):
    full = np.diag(matrix.base)
    for update in matrix.updates:
        columns = update.columns(matrix.size).toarray()
        full += columns * update.sigma @ columns.T
    return full


def random_blocks(rng, base, *levels):
    """Each level has the labels of the first entries, and scales an eigenvalue of each group."""
    matrix = BlockDiagonal(base)
    for labels in filter(len, levels):
        groups = Groups(np.arange(len(labels)), labels, labels.max() + 1)
        ratios, vector = 10 ** rng.uniform(-2, 2, groups.size), rng.standard_normal(len(labels))
        solved = np.linalg.solve(dense(matrix), np.pad(vector, (0, base.size - vector.size)))
        sigma = (ratios - 1) / groups.dots(vector, solved[: vector.size])
        matrix = BlockDiagonal(base, (*matrix.updates, RankOne(groups, vector, sigma, ratios)))
    return matrix
