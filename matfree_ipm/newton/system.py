"""What the interior-point method asks of its linear algebra."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from matfree_ipm.precondition.builder import Cost
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_operators.base import Operator, Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# The tolerance never asks for more than this fraction of the right-hand side.
ROUNDING = 1e-15


@dataclass(frozen=True)
class Blocks:
    """The parts of the Newton matrix that never change. `Q_diagonal` may be an estimate.

    `parts` are the operators that K stacks, if it is known to be a stack. `safe_pivots` marks,
    among the columns and then the rows, those that a sparse factorization should eliminate first.
    With `has_steady_rows`, D is the same in every iteration.
    """

    K: Operator
    Q: Operator | None = None
    Q_diagonal: Vector | None = None
    parts: tuple[Operator, ...] = ()
    knowledge: Knowledge = field(default_factory=Knowledge)
    safe_pivots: Any = False
    has_steady_rows: bool = False


class Tolerance(NamedTuple):
    """The 2-norms that may remain in the equations of the columns (p) and of the rows (q)."""

    columns: float
    rows: float


class Step(NamedTuple):
    """`residual` is in multiples of the tolerance, so a solve has converged at 1 or less."""

    dx: Vector
    dy: Vector
    residual: float
    steps: int


class NewtonSystem(ABC):
    """Solves

        [ Q + H   −K' ] [dx]   [p]
        [   K      D  ] [dy] = [q]

    where H and D are positive definite and block diagonal, and include the regularizations ρ and δ.
    Eliminating dy gives Q + H + Σ op' W op, where W is the block of D⁻¹ for each part of K.
    """

    description = ""  # of the form and the preconditioner, for people
    digits_left = math.inf  # that the solve must still gain, if its owner says so

    @property
    @abstractmethod
    def name(self) -> str:
        """Of the linear solver."""

    @abstractmethod
    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        """Factor, or build the preconditioner, for these matrices."""

    @abstractmethod
    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        """Solve to the tolerance, or as far as is reasonable, from an earlier step if given."""

    @abstractmethod
    def release(self) -> None:
        """No solve follows before the next `update`, so H and what was made of it may be freed."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """Of the factor in the current preconditioner."""

    @property
    @abstractmethod
    def factored(self) -> bool:
        """True while a solve costs little beside `update`, however ill-conditioned the matrix."""

    @property
    @abstractmethod
    def solves_are_cheap(self) -> bool:
        """True behind a complete factor, or if its solves have cost little beside `update`."""


class Option(ABC):
    """One way to solve that system, which tells the work of all that it does.

    It is `complete` if it is sure to be `factored`. The other attributes are set by `update`.
    """

    name: str
    complete: bool
    rank, factored, description = 0, False, ""

    @abstractmethod
    def cost(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        """Of an iteration, with its solves. None if it cannot serve."""

    @abstractmethod
    def probe(self, H: BlockDiagonal, D: BlockDiagonal) -> Cost | None:
        """Spend the `setup` of the last cost, and give the cost as it is then known."""

    @abstractmethod
    def update(self, H: BlockDiagonal, D: BlockDiagonal, solving: float) -> float:
        """Returns its work. `solving` is that of the last iteration's solves."""

    @abstractmethod
    def solve(
        self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None, limit: float
    ) -> tuple[Step, float]:
        """The step and its work. It stops once that has reached the `limit`."""

    def step_work(self, H: BlockDiagonal, D: BlockDiagonal) -> float:
        """Of a Krylov step, without its preconditioner."""
        return 0.0

    def stand_by(self, in_use: Option) -> None:  # noqa: B027
        """Free what only its own solves would need."""

    def release(self) -> None:  # noqa: B027
        """As for a `NewtonSystem`."""
