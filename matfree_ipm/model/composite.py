"""A term with its operator, on the solver's real vectors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.terms.term import Array, Term
from matfree_operators.algebra.compose import scaled, selected
from matfree_operators.base import Indices, Operator, Vector


@dataclass(frozen=True)
class Composite:
    """`term`(op x − target), where each complex entry is two real ones side by side.

    The method multiplies the rows by `scales`, which are 1 until the model is equilibrated.
    `row_norms` estimates the norm of each row, and `name` is what messages call the term.
    """

    term: Term
    op: Operator
    target: Vector
    is_complex: bool
    name: str
    row_norms: Any = 0.0
    scales: Any = None

    @property
    def is_quadratic(self) -> bool:
        return self.term.curvature is not None

    @cached_property
    def balanced(self) -> Operator:
        return scaled(self.op, self.scales, None)

    @cached_property
    def unweighted(self) -> tuple[Operator, Vector]:
        """C and d, for a quadratic term that is ‖Cx − d‖² / 2."""
        if np.ndim(self.term.curvature) == 0 and self.term.curvature == 1:
            return self.op, self.target
        roots = np.sqrt(self.by_row(self.term.curvature))
        return scaled(self.op, roots, None), roots * self.target

    def for_term(self, rows: Vector) -> Array:
        """A vector with a number for each row, as the term takes it."""
        return np.ascontiguousarray(rows).view(complex) if self.is_complex else rows

    def for_rows(self, entries: Array) -> Vector:
        """The reverse of `for_term`."""
        return np.ascontiguousarray(entries, complex if self.is_complex else float).view(float)

    def by_row(self, values: Any) -> Any:
        """An attribute of the term, which is a scalar or one number for each of its entries."""
        count = self.target.size // (1 + self.is_complex)
        return np.broadcast_to(values, count).repeat(1 + self.is_complex)

    def restricted(self, keep: Indices, fixed: Vector) -> Composite:
        """In the unknowns `keep`. The others have the values `fixed`."""
        target = self.target - self.op.matvec(fixed)
        return replace(self, op=selected(self.op, None, keep), target=target)
