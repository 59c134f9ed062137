"""The quasi-definite system by a sparse LDL' factorization, once its entries are known."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from matfree_ipm.newton.system import ROUNDING, Blocks, Option, Step, Tolerance
from matfree_ipm.precondition.builder import Cost
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.precondition.factors.quasi_definite import QuasiDefinite
from matfree_ipm.precondition.reading import probing
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import in_units
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# Each refinement gains digits, so one that needs more than this will not converge.
MAX_REFINEMENTS = 8
# After a solve that left this share of its tolerance, others with its factor need no check.
SAFE_RESIDUAL = 1e-3
# A solve that misses its tolerance by this factor had a bad pivot.
BAD_RESIDUAL = 100
# Larger pivot floors are tried until one does worse, or beyond that while this share of the right-
# hand side is still unsolved.
UNSOLVED_SHARE = 1e-2


class DirectOption(Option):
    """Iterative refinement repairs the rounding of the factor, and any floor that it was given."""

    name, complete, factored, description = "direct", True, True, "with a sparse factor"

    def __init__(self, blocks: Blocks, budget: Budget) -> None:
        self._blocks, self._budget, self._space = blocks, budget, budget.space
        self._operators = {"K": blocks.K} | ({"Q": blocks.Q} if blocks.Q else {})
        self._analysis: Analysis | None = None
        self._matrix: QuasiDefinite | None = None

    @property
    def analysis(self) -> Analysis | None:
        """None until K and Q are known to be sparse, and have been read."""
        if self._analysis is None:
            entries = self._blocks.knowledge.sparse_entries
            K, *Q = (entries(*it) for it in self._operators.items())
            if all(it is not None for it in (K, *Q)):
                room = self._budget.room.factor
                self._analysis = Analysis(K, Q[0] if Q else None, room, self._blocks.safe_pivots)
        return self._analysis

    def required(self) -> DirectOption:
        """Ready for use, whatever it costs. Raises ValueError if the memory does not allow it."""
        blocks, budget, room = self._blocks, self._budget, self._budget.room.most
        if budget.space.ranks > 1:
            raise ValueError('linear_solver="direct" runs in one process only')
        K = probing.entries(blocks.K, room / 2, budget)
        Q = blocks.Q and probing.entries(blocks.Q, room / 2, budget)
        if K is None or (blocks.Q and Q is None):
            needed = "more than that for the entries of the operators"
        elif (analysis := Analysis(K, Q, room, blocks.safe_pivots)).work(math.inf) < math.inf:
            self._analysis = analysis
            return self
        elif analysis.nbytes > room:
            needed = f"about {in_units(analysis.nbytes)} for its factor"
        else:
            needed = "a factor that fills in beyond that, or beyond minutes of work"
        raise ValueError(
            f'memory_limit and the machine leave {in_units(room)}, and linear_solver="direct" '
            f'needs {needed}: raise memory_limit, or use "auto"'
        )

    def cost(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        if self.analysis:
            return self.analysis.cost(self._budget.steering)
        return (reading := self._next_reading()) and reading[0]

    def probe(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        if self.analysis:
            self.analysis.probe()
        elif reading := self._next_reading():
            name = reading[1]
            self._blocks.knowledge.read_sparse(name, self._operators[name], self._budget)
        return self.cost(H, D)

    def _next_reading(self) -> tuple[Cost, str] | None:
        """Both operators must look sparse before either is read."""
        steps = []
        for name, operator in self._operators.items():
            if (cost := self._blocks.knowledge.sparse_cost(name, operator, self._budget)) is None:
                return None
            steps += [(cost, name)] if cost.setup else []
        return min(steps, key=lambda step: step[0].chance)

    def update(self, H: BlockDiagonal, D: BlockDiagonal, solving: float) -> float:
        assert self.analysis and self.analysis.plan
        self._matrix = self._matrix or QuasiDefinite(self.analysis, self._budget)
        self._matrix.update(H, D)
        self._last_residual = math.inf  # of a solve with this factor, before any refinement
        return self.analysis.plan.work

    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, limit: float
    ) -> tuple[Step, float]:
        assert self._matrix is not None
        matrix, rhs = self._matrix, np.concatenate((p, q))
        first, norm = matrix.solve(rhs), self._space.norm
        if self._last_residual <= SAFE_RESIDUAL and math.isfinite(first.sum()):
            return Step(first[: p.size], -first[p.size :], self._last_residual, 0), 0.0
        # Asked for less than the rounding of K dx, refinement would prefer no step at all.
        units = np.full(rhs.size, 1 / max(tolerance.rows, ROUNDING * norm(first[: p.size])))
        units[: p.size] = 1 / max(tolerance.columns, ROUNDING * norm(p))
        v, residual = self._refined(matrix, rhs, first, units)
        self._last_residual = residual if v is first else math.inf
        if not residual <= BAD_RESIDUAL and matrix.extend():
            return self.solve(p, q, tolerance, start, limit)
        while not residual <= BAD_RESIDUAL and matrix.floors:
            floor = matrix.floor
            if matrix.factor_with(matrix.floors.pop(0)):
                other, other_residual = self._refined(matrix, rhs, matrix.solve(rhs), units)
                if not other_residual >= residual:
                    v, residual = other, other_residual
                    continue
            if residual < norm(units * rhs) * UNSOLVED_SHARE:
                matrix.floors.clear()
            matrix.factor_with(floor)
        return Step(v[: p.size], -v[p.size :], residual, 0), 0.0

    def _refined(
        self, matrix: QuasiDefinite, rhs: Vector, correction: Vector, units: Vector
    ) -> tuple[Vector, float]:
        """Refinement by flexible GMRES (Arioli and Duff 2009), from the factor's own solution.

        It also converges when the factor has a floor, or when rounding gives a good solution a
        residual above the right-hand side.
        """
        space, target, image = self._space, units * rhs, units * matrix.matvec(correction)
        if (residual := space.norm(target - image)) <= 1:
            return correction, residual
        size = space.norm(target)
        basis, corrections, weights = [target / size], [correction], np.zeros(0)
        hessenberg = np.zeros((MAX_REFINEMENTS + 1, MAX_REFINEMENTS))
        for k in range(MAX_REFINEMENTS):
            for i, vector in enumerate(basis):
                hessenberg[i, k] = space.dot(vector, image)
                image -= hessenberg[i, k] * vector
            hessenberg[k + 1, k] = length = space.norm(image)
            rotation, triangle = np.linalg.qr(hessenberg[: k + 2, : k + 1], mode="complete")
            if not (np.isfinite(triangle).all() and triangle[k, k]):
                break
            weights = solve_triangular(triangle[:-1], size * rotation[0, :-1])
            if size * abs(rotation[0, -1]) <= 1 or k + 1 == MAX_REFINEMENTS:
                break
            basis.append(image / length)
            corrections.append(matrix.solve(basis[-1] / units))
            image = units * matrix.matvec(corrections[-1])
        v = sum(map(np.multiply, weights, corrections), start=np.zeros_like(rhs))
        return v, space.norm(units * (rhs - matrix.matvec(v)))
