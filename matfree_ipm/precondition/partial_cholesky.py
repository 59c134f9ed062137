"""Partial Cholesky factorization with largest-diagonal pivoting (Gondzio 2012), from products."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigh, solve_triangular

from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.sketch import denoise, sketch
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, Matrix, Vector
from matfree_operators.jit import kernel
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Pivoting leans on the largest estimates, so it takes twice the probes of a plain diagonal.
PROBES = 16
# The Woodbury identity loses as many digits as B W B' is larger than S.
WOODBURY_RATIO = 1e12
# What is left of a diagonal entry below this fraction is rounding error.
EXHAUSTED = 1e-13
# A dense matrix-vector product streams faster than the unit of work assumes.
GEMV_WORK = 0.3


class PartialCholesky:
    """Approximates M = B W B' + S by L L' + diag(Schur complement), one pivot at a time.

    Where S is large enough, L factors B W B' alone, so that no pivot is spent on S, and the
    Woodbury identity applies the sum. Otherwise L factors M itself, and the pivot block is exact.
    A black box's Schur diagonal comes from a sketch that is eliminated along with the matrix:
    subtracting l² from a noisy diagonal would leave mostly noise.
    """

    def __init__(self, matrix: NormalMatrix, budget: Budget) -> None:
        self._matrix, self._budget, self._space = matrix, budget, budget.space
        size = matrix.shift.size
        squared = None if matrix.W.updates else matrix.operator.squared()
        if squared is None:
            self._sketch = sketch(matrix.operator, matrix.W, PROBES, budget)
            self._schur = np.einsum("ij,ij->i", self._sketch, self._sketch)
        else:
            self._sketch = np.empty((size, 0))
            self._schur = np.maximum(squared.matvec(matrix.weights), 0.0)
        # Q has no sketch, so it stays out of the factor and enters by its diagonal.
        self._shift = matrix.shift + (0.0 if matrix.Q is None else matrix.Q_diagonal)
        self._first = self._schur.copy()
        self._woodbury = self._space.largest(self._schur / self._shift) < WOODBURY_RATIO
        self._priority = 1 / self._shift if self._woodbury else np.ones(size)
        self._next = int(np.argmax(self._schur * self._priority)) if size else -1
        self._columns = np.empty((0, size))  # L, transposed
        self._pivots: list[int] = []  # −1 where another process holds the row

    @property
    def rank(self) -> int:
        return len(self._pivots)

    def work(self, rank: int) -> float:
        """Of a factor of this rank: its columns, their elimination, and the Woodbury basis."""
        size = self._schur.size
        column = 2 * self._matrix.operator.work + 20 * CALL_WORK + (4 + PROBES) * size
        return self._space.max(rank * (column + GEMV_WORK * rank * (size + rank)))

    def gain(self) -> float:
        """How much the pivots help, known before any solve has paid for it. It is the larger of:

        - the fall in the logarithm of Kaporin's condition number, which bounds the steps of CG;
        - the fall in the logarithm of the trace of B W B' after Jacobi scaling, which is large when
          a few eigenvalues stand out from a matrix that S otherwise dominates.
        """
        diagonal = self._first + self._shift
        parts = np.log(diagonal / (self._schur + self._shift)), self._first / diagonal
        shares = (float(part.sum()) for part in (*parts, self._schur / diagonal))
        logs, before, after, size = self._space.sums(*shares, float(diagonal.size))
        if self._space.ranks > 1:  # each pivot costs exchanges, which only the first gain repays
            return logs / size
        return max(logs / size, math.log((before + self.rank + 1) / (after + self.rank + 1)))

    def remaining(self) -> float:
        """The trace of the Schur complement of B W B', relative to S."""
        return self._space.sum(float((self._schur / self._shift).sum()))

    def extend(self, rank: int) -> bool:
        """Pivot up to the given rank; False if the matrix was used up before that."""
        columns = np.empty((rank, self._schur.size))
        columns[: self.rank] = self._columns[: self.rank]
        self._columns = columns
        while self.rank < rank:
            self._budget.check_time()
            if not self._eliminate():
                return False
        return True

    def _eliminate(self) -> bool:
        space, p, L = self._space, self._next, self._columns[: self.rank]
        score = self._schur[p] * self._priority[p] if p >= 0 else 0.0
        mine = space.holds_max(score)
        if space.max(score) <= 0:
            return False
        unit = np.zeros(self._schur.size)
        if mine:
            unit[p] = 1.0
        column = self._matrix.gram(unit)
        if not self._woodbury:
            column += self._shift * unit
        shared = np.zeros(1 + self.rank + self._sketch.shape[1])
        if mine:
            shared[:] = np.concatenate(([column[p]], L[:, p], self._sketch[p]))
        entry, row, sketch_row = np.split(space.sum_array(shared), [1, 1 + self.rank])
        pivot = entry[0] - row @ row
        if not pivot > EXHAUSTED * entry[0]:
            return False
        column -= row @ L
        column /= np.sqrt(pivot)
        if mine:
            self._priority[p] = 0.0
        self._columns[self.rank] = column
        self._pivots.append(p if mine else -1)
        self._next = update_schur(
            column, sketch_row / np.sqrt(pivot), self._sketch, self._schur, self._priority
        )
        return True

    def diagonal_only(self) -> Preconditioner:
        """The diagonal of M, for when the factor does not pay."""
        return jacobi(self._matrix.block_diagonal(self._denoised(self._first)))

    def preconditioner(self) -> Preconditioner:
        if self.rank == 0:
            return self.diagonal_only()
        matrix, L = self._matrix, self._columns[: self.rank]
        rest = matrix.block_diagonal(self._denoised(self._schur) + EXHAUSTED * self._first)
        build = self._by_woodbury if self._woodbury else self._by_elimination
        return build(L, rest)._replace(
            rank=self.rank,
            work=6 * CALL_WORK + 2 * GEMV_WORK * self._space.sum(float(L.size)),
            complete=matrix.Q is None and not matrix.S.updates and self.remaining() <= 1,
        )

    def _denoised(self, estimate: Vector) -> Vector:
        return denoise(estimate, PROBES, self._space) if self._sketch.shape[1] else estimate

    def _by_woodbury(self, L: Matrix, rest: BlockDiagonal) -> Preconditioner:
        space, solve = self._space, rest.inverse().times
        scaled = solve(L)
        values, vectors = eigh(space.sum_array(scaled @ L.T), check_finite=False)
        basis = (vectors / np.sqrt(1 + np.maximum(values, 0))).T @ scaled
        return Preconditioner(lambda r: solve(r) - space.sum_array(basis @ r) @ basis)

    def _by_elimination(self, L: Matrix, rest: BlockDiagonal) -> Preconditioner:
        space, pivots = self._space, np.array(self._pivots)
        held = pivots >= 0
        rows = pivots[held]
        block = np.zeros((self.rank, self.rank))
        block[held] = L[:, rows].T
        block = space.sum_array(block)
        inverse = 1 / rest.diagonal
        inverse[rows] = 0.0

        def apply(r: Vector) -> Vector:
            head = np.zeros(pivots.size)
            head[held] = r[rows]
            head = solve_triangular(block, space.sum_array(head), lower=True, check_finite=False)
            out: Vector = (r - head @ L) * inverse
            head -= space.sum_array(L @ out)
            out[rows] = solve_triangular(block, head, trans=1, lower=True, check_finite=False)[held]
            return out

        return Preconditioner(apply)


@kernel
def update_schur(column: Vector, row: Vector, Z: Matrix, schur: Vector, priority: Vector) -> int:
    """Eliminate a column from the Schur diagonal, and return the next pivot (−1 without rows).

    With a sketch, Z −= column row' and the diagonal is its squared row norms. With an empty
    sketch the diagonal is exact, and loses column².
    """
    pivot, best = -1, -1.0
    for i in range(schur.size):
        if row.size:
            entry = 0.0
            for k in range(row.size):
                Z[i, k] -= column[i] * row[k]
                entry += Z[i, k] * Z[i, k]
        else:
            entry = max(schur[i] - column[i] * column[i], 0.0)
        schur[i] = entry
        if entry * priority[i] > best:
            pivot, best = i, entry * priority[i]
    return pivot
