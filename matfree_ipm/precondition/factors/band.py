"""The complete factor of a normal matrix that products show to be banded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from matfree_ipm.precondition.builder import Builder, Cost
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.pivot_block import DAMPINGS
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, Indices, Matrix, Product, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Entries below this share of the largest are outside the band. A transform's rounding is smaller.
NEGLIGIBLE = 1e-11
# The band must reproduce a product with a random vector this well.
TOLERANCE = 1e-8
# Places along the diagonal at which the width is measured.
CUTS = (0.5, 0.25, 0.75)
# A wider band than this share of the rows saves nothing over a dense factor.
WIDEST = 0.125
# A multiply-add in LAPACK's band routines, which run slower than the dense ones.
BAND_WORK = 0.3


class BandCholesky(Builder):
    """Looks for a band once."""

    complete = True

    def __init__(self, budget: Budget) -> None:
        self._budget, self._has_looked = budget, False
        self._band: Band | None = None

    def cost(self, matrix: NormalMatrix) -> Cost | None:
        if self._has_looked or matrix.S.updates:
            return Cost(self._band.work(matrix)) if self._band else None
        return Cost(setup=2 * matrix.step_work, chance=self._budget.steering.guess)

    def probe(self, matrix: NormalMatrix) -> Cost | None:
        self._band, self._has_looked = Band.find(matrix, self._budget), True
        return self.cost(matrix)

    def build(self, matrix: NormalMatrix, allowance: float) -> Preconditioner:
        if not (self._band and (built := self._band.factor(matrix))):
            raise FloatingPointError("the matrix has entries outside its band")
        return built._replace(building=self._band.work(matrix))


class Band:
    """Filters, differences and time steps couple only rows that are close in their own order.

    Columns that are 2 `width` + 1 apart then share no row, so that many products give the whole
    band (Curtis, Powell and Reid 1974). A periodic band is an ordinary one of twice the width in
    the `order` 0, n − 1, 1, n − 2, ...
    """

    def __init__(self, order: Indices, width: int, budget: Budget) -> None:
        self.order, self.width, self._budget = order, width, budget
        self._kept: tuple[BlockDiagonal, Matrix] | None = None

    @classmethod
    def find(cls, matrix: NormalMatrix, budget: Budget) -> Band | None:
        """Costs two products with the matrix where there is no band."""
        n = matrix.shift.size
        # Weights that are far apart would hide entries, and equal ones might cancel them.
        mild = BlockDiagonal(budget.space.random.uniform(1, 2, matrix.W.size))
        weights = matrix.W if matrix.W.updates or matrix.is_steady else mild
        product = _unshifted(replace(matrix, W=weights))
        folded = np.column_stack((np.arange(n), np.arange(n)[::-1])).ravel()[:n]
        widest = min(WIDEST * n, budget.room.factor / (16 * n) - 1)
        for order in (np.arange(n), folded):
            width = 0
            for cut in CUTS:
                width = max(width, _reach(_in_order(product, order), n, int(cut * n), budget))
                if width > widest:
                    break
            else:
                return cls(order, width, budget)
        return None

    def work(self, matrix: NormalMatrix) -> float:
        """Of one factorization, with the products that read the band of each new W."""
        reading = (2 * self.width + 2) * matrix.step_work
        reading /= self._budget.steering.horizon if matrix.is_steady else 1
        return reading + BAND_WORK * self.order.size * self.width**2 / 2

    def factor(self, matrix: NormalMatrix) -> Preconditioner | None:
        """None if the matrix has entries outside the band after all."""
        if self._kept is None or not matrix.W.same_diagonal_matrix(self._kept[0]):
            if (band := self._read(_unshifted(matrix))) is None:
                return None
            self._kept = matrix.W, band
        for damping in DAMPINGS:
            band = self._kept[1].copy(order="F")
            band[0] = (np.abs(band[0]) + matrix.shift[self.order]) * (1 + damping)
            factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
            if not failed:
                solve = _solver(factor, self.order)
                work, name = 3 * CALL_WORK + 2 * band.size, f"a band of width {self.width}"
                return Preconditioner(solve, self.order.size, work, complete=True, name=name)
        return None

    def _read(self, product: Product) -> Matrix | None:
        """The lower band in LAPACK's layout: entry (j + k, j) stands at [k, j]."""
        n, width, space = self.order.size, self.width, self._budget.space
        product, period = _in_order(product, self.order), 2 * width + 1
        band = np.empty((width + 1, n), order="F")
        for first in range(period):
            self._budget.check_time()
            comb = np.zeros(n)
            comb[first::period] = 1.0
            image = np.concatenate((product(comb), np.zeros(width)))
            windows = np.lib.stride_tricks.sliding_window_view(image, width + 1)
            band[:, first::period] = windows[first::period].T
        probe = space.signs(n)
        expected, found = product(probe), blas.dsbmv(width, 1.0, band, probe, lower=True)
        return band if space.norm(found - expected) <= TOLERANCE * space.norm(expected) else None


def _unshifted(matrix: NormalMatrix) -> Product:
    gram, Q = matrix.gram, matrix.Q
    return gram if Q is None else lambda v: gram(v) + Q.matvec(v)


def _in_order(product: Product, order: Indices) -> Product:
    def reordered(v: Vector) -> Vector:
        natural = np.empty_like(v)
        natural[order] = v
        return product(natural)[order]

    return reordered


def _reach(product: Product, n: int, cut: int, budget: Budget) -> int:
    """How far beyond a cut the columns before it have entries."""
    v = budget.space.signs(n)
    v[cut:] = 0.0
    image = np.abs(product(v))
    return int(np.flatnonzero(image[cut:] > NEGLIGIBLE * image.max()).max(initial=-1)) + 1


def _solver(factor: Matrix, order: Indices) -> Product:
    def solve(r: Vector) -> Vector:
        out = np.empty_like(r)
        out[order] = lapack.dpbtrs(factor, r[order], lower=True, overwrite_b=True)[0]
        return out

    return solve
