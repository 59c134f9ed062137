"""B W B' from a sample of the columns, where a dense B has far more of them than rows."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.sketch import PROBES, random_block
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Indices, Matrix, Operator, Vector
from matfree_operators.stored.dense import gram_work
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Columns for each row. The preconditioned eigenvalues then lie in about [0.5, 1.7].
OVERSAMPLING = 12
# A sample costs about this many more Krylov steps in an iteration, and must leave out all but this
# share of the columns.
EXTRA_STEPS, LARGEST_SHARE = 80, 0.25


def sample_work(rows: int, columns: int, step_work: float) -> float:
    """Of forming the block from a sample, with the steps that it adds."""
    if OVERSAMPLING * rows > LARGEST_SHARE * columns:
        return math.inf
    return gram_work(rows, rows, OVERSAMPLING * rows) + EXTRA_STEPS * step_work


def sampled(
    matrix: NormalMatrix, rows: Indices, factor: Matrix, diagonal: Vector, budget: Budget
) -> tuple[Operator, BlockDiagonal]:
    """Columns, and weights for them whose B W B' is that of the matrix on average.

    A column is drawn by its leverage (Spielman and Srivastava 2008), which is sketched with the
    last `factor` of these `rows` and the `diagonal` of the others. Heavy columns are always in.
    """
    signs = random_block(PROBES, diagonal.size, budget)
    tests = signs / np.sqrt(diagonal)
    tests[:, rows] = solve_triangular(factor, signs[:, rows].T, 1, True, check_finite=False).T
    images = matrix.operator.rmatmat(tests.T)
    leverage = matrix.weights * np.einsum("ij,ij->i", images, images) / PROBES
    # The leverages sum to the rank. Where the matrix has shrunk, the last factor understates them.
    shortfall = max(1.0, rows.size / max(np.minimum(leverage, 1.0).sum(), 1.0))
    chances = np.minimum(OVERSAMPLING * shortfall * leverage, 1.0)
    drawn = np.flatnonzero(budget.space.random.random(chances.size) < chances)
    columns = probing.columns(matrix.known, drawn, budget).T
    return from_matrix(columns), BlockDiagonal(matrix.weights[drawn] / chances[drawn])
