"""Whether Q is convex: by a factorization where it is stored, and else by conjugate gradients."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.task import Task
from matfree_ipm.precondition.factors.ldl import ANALYSIS_SHARE, CHEAP_WORK, Analysis
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.base import BLAS3_WORK, CALL_WORK, DOUBLE, Matrix, Operator, Vector

# With a unit diagonal, rounding in the entries explains a negative eigenvalue of this many units of
# their precision times the norm of a row. A difference such as a centred kernel needs the second.
ROUNDINGS, LEAST_ROUNDING = 30, 2e-12
# Entries that were read from products may be off by this share of their row, with a unit diagonal.
MISREAD = 1e-10
# CG never shrinks the residual along negative curvature. So if a vector of unit variance is solved
# to this norm, that is also the chance that such a direction was missed.
CONCLUSIVE = 1e-8
# CG may take this many steps, or more within this work, which is a few hundredths of a second.
STEPS, SEARCH_WORK = 100, 4e7
# A sparse factorization that needs more work than this, a few seconds, is not made for a test.
MOST_WORK = 3e9
THREADED_ORDER = 500  # a smaller dense factor is done before the threads have woken


class Convexity:
    """The tests of one Q, whose entries have the precision `epsilon`. They raise ValueError."""

    def __init__(self, maximize: bool, epsilon: float, budget: Budget) -> None:
        self.complaint = "Q is not concave, so maximizing is not convex"
        self.complaint = self.complaint if maximize else "Q is not convex"
        self._rounding, self._budget = max(ROUNDINGS * epsilon, LEAST_ROUNDING), budget

    def tested(self, Q: Operator, diagonal: Vector) -> Operator:
        """Q itself once it is proved convex, and otherwise with a test in each later product."""
        stored, step_work = Q.stored(), _step_work(Q, self._budget)
        if stored is not None and self.is_proved(stored, STEPS * step_work):
            return Q
        watched = Watched(Q, diagonal, self._rounding, self, self._budget)
        if watched.search(max(STEPS, SEARCH_WORK / _step_work(Q, self._budget))):
            return Q
        most = MOST_WORK if sp.issparse(stored) else math.inf
        return Q if stored is not None and self.is_proved(stored, most) else watched

    def test_read(self, matrix: Any) -> None:
        """For the sparse entries of Q, or of a scaled block of it, as products have shown them."""
        diagonal = matrix.diagonal()
        scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        unit = sp.csr_array(matrix * scales * scales[:, None])
        self.is_proved(unit + sp.diags_array(MISREAD * abs(unit).sum(axis=1)))

    def is_proved(self, matrix: Any, allowance: float = MOST_WORK) -> bool:
        """By Cholesky's factorization. False if that would take more work than the `allowance`."""
        diagonal, allowance = matrix.diagonal(), max(allowance, CHEAP_WORK)
        scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        if not sp.issparse(matrix):
            if BLAS3_WORK * len(matrix) ** 3 / 6 > allowance:
                return False
            unit = matrix * scales
            unit *= scales[:, None]
            unit.flat[:: len(unit) + 1] = self._raised_diagonal(np.einsum("ij,ij->i", unit, unit))
            with blas_limit(None if len(unit) > THREADED_ORDER else 1):
                by_columns = unit.T if unit.flags.c_contiguous else unit
                is_definite = dpotrf(by_columns, clean=False, overwrite_a=True)[1] == 0
        elif (abs(matrix).sum(axis=1) <= (2 + self._rounding) * diagonal).all():
            return True  # by Gershgorin's circles
        else:
            unit = sp.csr_array(matrix * scales * scales[:, None])
            analysis = Analysis(sp.csr_array((0, len(scales))), unit, self._budget.room.factor)
            if not analysis.work(ANALYSIS_SHARE * allowance) <= allowance or analysis.plan is None:
                return False
            factor = analysis.plan.make_factor()
            factor.load(analysis.matrix.data)
            raised = self._raised_diagonal(unit.power(2).sum(axis=1))
            is_definite = factor.factor(np.full(len(scales), raised)) and factor.is_definite()
        return is_definite or self.refuse()

    def refuse(self) -> NoReturn:
        raise ValueError(
            f"{self.complaint}: it has an eigenvalue of the wrong sign, beyond rounding. Check its "
            "entries. If they are estimates or were rounded, set such eigenvalues to 0"
        )

    def _raised_diagonal(self, squared_rows: Vector) -> float:
        return 1 + self._rounding * math.sqrt(max(squared_rows.max(), 1.0))


class Watched(Operator):
    """Q, which ends the solve at any product that shows negative curvature."""

    def __init__(
        self, Q: Operator, diagonal: Vector, rounding: float, tests: Convexity, budget: Budget
    ) -> None:
        self._Q, self._diagonal, self._refuse, self._budget = Q, diagonal, tests.refuse, budget
        self.shape, self._space, self.collective = Q.shape, budget.space, budget.space.ranks > 1
        self._scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        self._start = self._space.random.standard_normal(diagonal.size)
        once = self._scales * Q.matvec(self._scales * self._start)
        twice = self._scales * Q.matvec(self._scales * once)
        start, first, second = map(self._space.norm, (self._start, once, twice))
        # The ratios estimate the norm of a row, and the largest eigenvalue.
        self._shift = max(rounding * first / start, ROUNDINGS * DOUBLE * second / (first or 1.0))

    def search(self, steps: float) -> bool:
        """Look for negative curvature. True if it is certain that there is none."""
        start, scales, space = vars(self).pop("_start"), self._scales, self._space

        def product(v: Vector) -> Vector:
            image = self.matvec(scales * v)
            image *= scales
            image += self._shift * v
            return image

        steps = min(steps, STEPS + 3 * space.count(start.size))
        task = Task(np.copy, CONCLUSIVE, int(steps), Budget(space))
        return cg(product, start * (scales > 0), task).residual <= CONCLUSIVE

    def matvec(self, x: Vector) -> Vector:
        self._watch(x, image := self._Q.matvec(x))
        return image

    def rmatvec(self, y: Vector) -> Vector:
        return self.matvec(y)

    def matmat(self, X: Matrix) -> Matrix:
        return self._Q.matmat(X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._Q.matmat(Y)

    def squared(self) -> Operator | None:
        return self._Q.squared()

    def stored(self) -> Any | None:
        return self._Q.stored()

    @property
    def work(self) -> float:
        return self._Q.work

    def _watch(self, x: Vector, image: Vector) -> None:
        space = self._space
        if not (curvature := space.dot(x, image)) < 0:
            return
        if (curvature := curvature + self._shift * space.dot(x, self._diagonal * x)) < 0:
            # A stretched input is rounded afresh, which shows the error of this very product.
            error = space.norm(x * (self._Q.matvec(0.7 * x) / 0.7 - image))
            if curvature < -ROUNDINGS * error:
                self._refuse()


def _step_work(Q: Operator, budget: Budget) -> float:
    return budget.space.max(Q.work + 6 * (CALL_WORK + Q.shape[0]))
