"""What the interior-point method asks of its linear algebra."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
    """

    K: Operator
    Q: Operator | None = None
    Q_diagonal: Vector | None = None
    parts: tuple[Operator, ...] = ()
    knowledge: Knowledge = field(default_factory=Knowledge)
    safe_pivots: Any = False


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

    name: str

    @abstractmethod
    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        """Factor, or build the preconditioner, for these matrices."""

    @abstractmethod
    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        """Solve to the tolerance, or as far as is reasonable, from an earlier step if given."""

    def release(self) -> None:  # noqa: B027
        """No solve follows before the next `update`, so H and what was made of it may be freed."""

    @property
    def rank(self) -> int:
        """The pivots in the current preconditioner."""
        return 0

    @property
    @abstractmethod
    def factored(self) -> bool:
        """True while a solve costs little beside `update`, however ill-conditioned the matrix."""
