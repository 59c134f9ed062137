"""Partial Cholesky factorization with largest-diagonal pivoting (Gondzio 2012), from products."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner, jacobi
from matfree_ipm.precondition.pivot_block import NEGLIGIBLE_TRACE
from matfree_ipm.precondition.reading.probing import BLOCK_ENTRIES
from matfree_ipm.precondition.sketch import PROBES, denoise, sketch
from matfree_ipm.precondition.woodbury import WOODBURY_RATIO, low_rank_solver, woodbury_work
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, GEMV_WORK, Indices, Matrix, Vector
from matfree_operators.jit import kernel
from matfree_operators.structured.block_diagonal import BlockDiagonal

# What is left of a diagonal entry below this fraction is rounding error.
EXHAUSTED = 1e-13
# Only the largest pivot may be so small. Another would magnify rounding in the rows above it.
STABLE = 1e-9
# Pivots in a block. Those of the last factor are known to differ, and new ones may not.
OLD_BLOCK, NEW_BLOCK = 16, 4
# A pivot of the last factor is taken again unless another is this many times larger.
HYSTERESIS = 10.0
# A factor serves other weights as long as none has changed by more than this factor.
DRIFT = 2.0
# The transfers of a pivot's two products, and its share of a block's sums.
PIVOT_EXCHANGES = 3
# Entries of the Schur diagonal that are updated together, so that they stay in the cache.
TILE = 512


class PartialCholesky:
    """Approximates M = B W B' + S by L L' + diag(Schur complement), a block of pivots at a time.

    Where S is large enough, L factors B W B' alone, so that no pivot is spent on S, and the
    Woodbury identity applies the sum. Otherwise L factors M itself, and the pivot block is exact.
    A black box's Schur diagonal comes from a sketch that is eliminated along with the matrix:
    subtracting l² from a noisy diagonal would leave mostly noise.
    """

    def __init__(self, matrix: NormalMatrix, budget: Budget, last: Indices | None = None) -> None:
        """`last` has the pivots of an earlier factor, which are tried first."""
        self._budget, self._space, self._W = budget, budget.space, matrix.W
        size = matrix.shift.size
        squared = None if matrix.W.updates else matrix.for_diagonals.squared()
        self.is_sketched = squared is None
        if squared is None:
            self._sketch = sketch(matrix.operator, matrix.W, PROBES, budget)
            self._schur = np.einsum("ij,ij->i", self._sketch, self._sketch)
        else:
            self._sketch = np.empty((size, 0))
            self._schur = np.maximum(squared.matvec(matrix.weights), 0.0)
        self._first, self._columns = self._schur.copy(), np.empty((0, size))  # L, transposed
        self._pivots: list[int] = []  # −1 where another process holds the row
        self._is_current = True  # whether L was made for the weights of the matrix
        self._newest = 0  # the pivots of the last block
        self._woodbury = self._use_shift(matrix)
        self._untried = np.zeros(size, bool)
        if last is not None:
            self._untried[last] = True

    @property
    def pivots(self) -> Indices:
        """Those that this process holds."""
        return np.array([pivot for pivot in self._pivots if pivot >= 0], np.intp)

    def serves(self, matrix: NormalMatrix) -> bool:
        """Take up another matrix, if L need not change: it holds no S, and W has moved little."""
        if not self._woodbury or matrix.W.updates or self._W.updates:
            return False
        new, old = matrix.W.base, self._W.base
        moved = (new > DRIFT * old).any() or (old > DRIFT * new).any()
        self._is_current = not self._space.any((new != old).any())
        return not self._space.any(moved) and self._use_shift(matrix)

    def _use_shift(self, matrix: NormalMatrix) -> bool:
        """Whether it is large enough to stay out of the factor."""
        # Q has no sketch, so it enters by its diagonal.
        self._matrix = matrix
        self._shift = matrix.outer_diagonal
        is_large = self._space.largest(self._first / self._shift) < WOODBURY_RATIO
        self._priority = 1 / self._shift if is_large else np.ones(self._shift.size)
        self._priority[self.pivots] = 0.0
        return is_large

    @property
    def rank(self) -> int:
        return len(self._pivots)

    def pivoting_work(self, rank: float) -> float:
        """Of the columns of a factor of this rank, and of their elimination."""
        size = self._space.max(self._schur.size)
        column = 2 * self._matrix.product_work + 20 * CALL_WORK + (4 + PROBES) * size
        column += PIVOT_EXCHANGES * self._space.exchange_work
        return rank * (column + GEMV_WORK / NEW_BLOCK * rank * size)

    def algebra_work(self, rank: float) -> float:
        """Of the solver that is made from a factor of this rank."""
        size = int(self._space.max(self._schur.size))
        return woodbury_work(rank, size) if self._woodbury else 0.0

    def rank_to_halve(self) -> float:
        """The rank at which pivots like the last ones would have taken half of the Schur diagonal.

        A pivot's own entry does not count, since the diagonal alone gets that right.
        """
        newest = self._columns[self.rank - self._newest : self.rank]
        taken = np.einsum("ij,ij->j", newest, newest)
        taken[self.pivots] = 0.0
        left = self._schur + self._shift
        shares = self._schur / left, taken / (left + taken)
        trace, fall = self._space.sums(*(float(it.sum()) for it in shares))
        return self.rank + (self._newest * trace / (2 * fall) if fall > 0 else math.inf)

    def remainder(self) -> float:
        """The trace of the Schur complement of B W B', relative to S."""
        return self._space.sum(float((self._schur / self._shift).sum()))

    def first_diagonal(self) -> Vector:
        """Of B W B'."""
        return self._denoised(self._first)

    def extend(self, rank: int) -> bool:
        """Pivot up to the given rank; False if the matrix was used up before that."""
        columns = np.empty((max(rank, self.rank), self._schur.size))
        columns[: self.rank] = self._columns[: self.rank]
        self._columns = columns
        while self.rank < rank:
            self._budget.check_time()
            if not self._eliminate(rank - self.rank):
                return False
        return True

    def _eliminate(self, most: int) -> bool:
        """One block. Within it, the largest pivot goes first."""
        if not (chosen := self._choose(most)).size:
            return False
        L, mine, count = self._columns[: self.rank], chosen >= 0, chosen.size
        at, columns = chosen[mine], self._matrix_columns(chosen)
        shared = np.zeros((count, 1 + count + self.rank + self._sketch.shape[1]))
        shared[mine] = np.column_stack(
            (self._priority[at], columns[:, at].T, L[:, at].T, self._sketch[at])
        )
        priority, block, rows, sketch_rows = np.hsplit(
            self._space.sum_array(shared), [1, 1 + count, 1 + count + self.rank]
        )
        order, factor = _pivoted_cholesky(block - rows @ rows.T, priority[:, 0], block.diagonal())
        self._untried[at] = False
        if not order:
            return False
        inverse = np.linalg.inv(factor)
        new = self._columns[self.rank : self.rank + len(order)]
        np.matmul(inverse, columns[order] - rows[order] @ L, out=new)
        self._pivots += chosen[order].tolist()
        self._priority[self.pivots] = 0.0
        self._newest = len(order)
        update_schur(new, inverse @ sketch_rows[order], self._sketch, self._schur)
        return True

    def _choose(self, most: int) -> Indices:
        """The largest pivot, and others; −1 where another process holds the row.

        The next largest would often be its neighbours, and all but copies of it. So the others are
        those of the last factor, or else are drawn in proportion to the square of their size, as in
        randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber 2022).
        """
        space, scores = self._space, self._schur * self._priority
        if not (largest := space.largest(scores)):
            return np.empty(0, np.intp)
        keys = scores / largest
        old = self._untried & (HYSTERESIS * keys > 1)
        count = min(most, max(NEW_BLOCK, min(OLD_BLOCK, 1 + space.count(int(old.sum())))))
        draws = np.square(keys) / space.random.standard_exponential(keys.size)
        keys = np.where(keys == 1, 3.0, np.where(old, 1 + keys, draws / (1 + draws)))
        best = np.argpartition(-keys, count)[:count] if keys.size > count else np.arange(keys.size)
        by_rank = np.zeros((space.ranks, count))
        by_rank[space.rank, : best.size] = keys[best]
        offers = space.sum_array(by_rank).ravel()
        winners = np.argsort(-offers, kind="stable")[: min(count, np.count_nonzero(offers))]
        holder, place = np.divmod(winners, count)
        return np.where(holder == space.rank, np.pad(best, (0, count))[place], -1)

    def _matrix_columns(self, chosen: Indices) -> Matrix:
        """Of the matrix that L factors, as lines."""
        B = self._matrix.operator
        units = np.zeros((chosen.size, self._schur.size))
        units[chosen >= 0, chosen[chosen >= 0]] = 1.0
        if B.collective or B.shape[1] * OLD_BLOCK > BLOCK_ENTRIES:  # B' times a block is too large
            columns = np.array([B.matvec(self._W.times(B.rmatvec(unit))) for unit in units])
        else:
            columns = B.matmat(self._W.times(B.rmatmat(units.T).T).T).T
        return columns if self._woodbury else columns + self._shift * units

    def preconditioner(self) -> Preconditioner:
        matrix, L = self._matrix, self._columns[: self.rank]
        rest = matrix.block_diagonal(self._denoised(self._schur) + EXHAUSTED * self._first)
        if self.rank == 0:
            return jacobi(rest)
        if self._woodbury:
            built = low_rank_solver(rest, L, self._space, NEGLIGIBLE_TRACE)
        else:
            built = self._by_elimination(L, rest)
        is_whole = matrix.Q is None and not matrix.S.updates and self._is_current
        return built._replace(
            rank=self.rank,
            name="a partial Cholesky factor",
            complete=is_whole and self.remainder() <= 1,
        )

    def _denoised(self, estimate: Vector) -> Vector:
        return denoise(estimate, PROBES, self._space) if self.is_sketched else estimate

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

        return Preconditioner(apply, work=6 * CALL_WORK + 2 * GEMV_WORK * space.sum(float(L.size)))


def _pivoted_cholesky(block: Matrix, priority: Vector, entries: Vector) -> tuple[list[int], Matrix]:
    """The pivots of a small Schur complement that stand above rounding, and their factor."""
    order: list[int] = []
    factor, left, floors = np.zeros_like(block), block.diagonal().copy(), STABLE * entries
    floors[0] = EXHAUSTED * entries[0]
    for k in range(len(block)):
        scores = np.where(left > floors, left * priority, 0.0)
        if not scores[p := int(scores.argmax())] > 0:
            break
        factor[:, k] = (block[:, p] - factor @ factor[p]) / math.sqrt(left[p])
        left -= np.square(factor[:, k])
        floors[p] = np.inf
        order.append(p)
    return order, np.tril(factor[order, : len(order)])


@kernel
def update_schur(columns: Matrix, rows: Matrix, Z: Matrix, schur: Vector) -> None:
    """Eliminate a block of columns, given as lines, from the Schur diagonal.

    With a sketch, Z −= columns' rows and the diagonal is its squared row norms. With an empty
    sketch the diagonal is exact, and loses the squares of the columns.
    """
    for start in range(0, schur.size, TILE):
        tile = schur[start : start + TILE]
        if Z.shape[1] == 0:
            for column in columns:
                part = column[start : start + TILE]
                for i in range(tile.size):
                    tile[i] = max(tile[i] - part[i] * part[i], 0.0)
            continue
        change = np.zeros((Z.shape[1], tile.size))
        for c, column in enumerate(columns):
            part = column[start : start + TILE]
            for k in range(Z.shape[1]):
                line, factor = change[k], rows[c, k]
                for i in range(tile.size):
                    line[i] += factor * part[i]
        for i in range(tile.size):
            total = 0.0
            for k in range(Z.shape[1]):
                Z[start + i, k] -= change[k, i]
                total += Z[start + i, k] * Z[start + i, k]
            tile[i] = total
