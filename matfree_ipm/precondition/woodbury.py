"""Solves with a diagonal matrix plus one of low rank."""

from __future__ import annotations

import numpy as np

from matfree_ipm.precondition.normal_matrix import Preconditioner, jacobi
from matfree_ipm.precondition.pivot_block import (
    cholesky,
    cholesky_solve,
    factor_work,
    rows_that_matter,
    solve_on_rows,
)
from matfree_operators.base import BLAS3_WORK, CALL_WORK, GEMV_WORK, Matrix, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# The identity loses as many digits as the low-rank part is larger than the diagonal.
WOODBURY_RATIO = 1e12
# Rows keep only their diagonal entry while those, over the diagonal part, sum to this much for each
# direction. Spread evenly, that moves the eigenvalues by about its square root.
DROPPED_TRACE = 0.03


def woodbury_work(rank: float, size: int) -> float:
    """Of `low_rank_solver`, with the passes that gather and scale its factor."""
    order = min(rank, size)
    return rank * size * (6 + BLAS3_WORK * order / 2) + factor_work(int(order))


def low_rank_solver(diagonal: Vector, F: Matrix) -> Preconditioner:
    """For diag(`diagonal`) + F'F. F is overwritten."""
    squares = np.einsum("ij,ij->j", F, F)
    ratios, inverse = squares / diagonal, 1 / (diagonal + squares)
    if not ratios.any():
        return jacobi(BlockDiagonal(diagonal))
    rows = rows_that_matter(ratios, DROPPED_TRACE * len(F))
    if rows.size <= len(F):
        F = F[:, rows]
        factor = cholesky(lambda: F.T @ F + np.diag(diagonal[rows]))
        return solve_on_rows(rows, factor, diagonal + squares)._replace(complete=False)

    at = slice(None) if 2 * rows.size > diagonal.size else rows
    scale, F = 1 / np.sqrt(np.maximum(diagonal, squares / WOODBURY_RATIO)[at]), F[:, at]
    F *= scale
    factor = cholesky(lambda: F @ F.T + np.eye(len(F)))

    def apply(r: Vector) -> Vector:
        out, scaled = inverse * r, scale * r[at]
        scaled -= cholesky_solve(factor, F @ scaled) @ F
        out[at] = scale * scaled
        return out

    return Preconditioner(apply, len(F), 8 * CALL_WORK + GEMV_WORK * (2 * F.size + factor.size))
