"""Dense Cholesky factorization of a block of rows: choosing, forming and solving with it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from matfree_ipm.precondition.normal_matrix import Preconditioner, jacobi
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.base import BLAS3_WORK, CALL_WORK, Indices, Matrix, Operator, Vector
from matfree_operators.stored.matrix import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Rows may stay out while their diagonal of B W B', relative to S, sums to less than this. The
# preconditioned eigenvalues then lie within about the square root of it from 1.
NEGLIGIBLE_TRACE = 0.01
# Relative additions to the diagonal, tried in turn when rounding makes the block indefinite.
DAMPINGS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-4, 1.0)
# A factorization of this size takes some ten milliseconds, which repays waking the threads.
THREADED_SIZE = 1000
SERIAL_SIZE = 64  # up to here LAPACK keeps to one thread by itself


def rows_that_matter(ratios: Vector, negligible: float = NEGLIGIBLE_TRACE) -> Indices:
    """All rows, in order, but those with the least `ratios` that sum to less than `negligible`."""
    order = np.argsort(ratios)
    return np.sort(order[np.searchsorted(np.cumsum(ratios[order]), negligible) :])


def factor_work(size: int) -> float:
    return 5 * CALL_WORK + size**2 + BLAS3_WORK * size**3 / 6


def factor_bytes(size: int) -> float:
    return 8.0 * size**2


def dense_threads(size: int, budget: Budget) -> AbstractContextManager[None]:
    """All of BLAS's threads for a large factorization, even where the products run on one."""
    return blas_limit(budget.threads) if size >= THREADED_SIZE else nullcontext()


def gram_block(B: Operator, W: BlockDiagonal, rows: Indices) -> Matrix:
    """(B W B')[rows, rows]. B must have `gram_block`, and be stored unless W is diagonal."""
    block: Any = B.gram_block(W.base, rows, rows)
    for update in W.updates:
        block += from_matrix(B.stored() @ update.columns(W.size)).gram_block(
            update.sigma, rows, rows
        )
    return block


def dense_block(S: BlockDiagonal, rows: Indices, block: Any) -> Matrix:
    """`block` with S[rows, rows] added in place."""
    block[np.diag_indices(rows.size)] += S.base[rows]
    for update in S.updates:
        block += from_matrix(update.columns(S.size)).gram_block(update.sigma, rows, rows)
    return block


def cholesky(form: Callable[[], Matrix]) -> Matrix:
    """The lower factor of `form()`, in place. After a failure it is formed again and damped."""
    for damping in DAMPINGS:
        block = form()
        block = block if block.flags.f_contiguous else block.T
        block[np.diag_indices_from(block)] *= 1 + damping
        # SciPy's BLAS has its own threads, which would spin on while NumPy's do the products.
        with blas_limit(1) if SERIAL_SIZE < len(block) < THREADED_SIZE else nullcontext():
            factor, failed = lapack.dpotrf(block, lower=True, clean=False, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise FloatingPointError("the pivot block is not positive definite")


def cholesky_solve(factor: Matrix, r: Vector) -> Vector:
    """(L L')⁻¹ r for the lower triangular `factor` L. It may overwrite r."""
    half = blas.dtrsv(factor, r, lower=True, overwrite_x=True)
    return np.asarray(blas.dtrsv(factor, half, lower=True, trans=1, overwrite_x=True))


def solve_on_rows(rows: Indices, factor: Matrix, diagonal: Vector) -> Preconditioner:
    """Solves with the Cholesky factor on `rows`, and with `diagonal` on the others."""
    if rows.size == 0:
        return jacobi(BlockDiagonal(diagonal))._replace(complete=True)
    inverse = 1 / diagonal

    def apply(r: Vector) -> Vector:
        out = inverse * r
        out[rows] = cholesky_solve(factor, r[rows])
        return out

    work = 3 * CALL_WORK + 0.4 * rows.size**2
    return Preconditioner(apply, rows.size, work, complete=True, name="a dense factor")
