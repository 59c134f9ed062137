"""A term in the form that the interior-point method works with."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.terms.barriers.absolute import Absolute
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.norms import Norms
from matfree_operators.base import Indices, Vector
from matfree_operators.structured.block_diagonal import Groups

Derivatives = tuple[float, Vector, Vector]  # a value, its gradient and its Hessian's diagonal


class Variables(NamedTuple):
    """Where a term's argument r lies among the variables v of the interior-point method.

    `Term.reformulate` receives it. The relation is r = unit × v[entries], entry by entry.

    Attributes
    ----------
    entries : array of int
        The positions in v. A complex entry of r takes two, for its real and imaginary parts.
    unit : array
        The scale of each entry of r.
    is_complex : bool
        Whether r is complex.
    sign : scalar or array
        1 or −1 where bounds fix the sign of r, and 0 elsewhere.
    """

    entries: Indices
    unit: Vector
    is_complex: bool = False
    sign: Any = 0.0

    def groups(self, labels: Indices | None = None) -> tuple[Groups, Vector]:
        """Return the groups with `labels` 0, 1, ... and their units. None leaves each r alone."""
        labels = np.arange(self.unit.size) if labels is None else labels
        units = np.empty(labels.max(initial=-1) + 1)
        units[labels] = self.unit
        return Groups(self.entries, labels.repeat(1 + self.is_complex), units.size), units

    def norms(self, weight: Any, labels: Indices | None = None) -> Barrier:
        """Return the barrier of Σ weight |r|, or with `labels` of Σ weight ‖r in a group‖₂."""
        (entries, members, _), units = self.groups(labels)
        weights = weight * units
        kept = weights > 0
        if labels is None and not self.is_complex:
            return Absolute(entries[kept], weights[kept])
        renumbered, inside = np.cumsum(kept) - 1, kept[members]
        groups = Groups(entries[inside], renumbered[members[inside]], int(kept.sum()))
        return Norms(groups, weights[kept])


class Reformulation(NamedTuple):
    """A term as a sum of parts that the interior-point method can handle.

    The sum of `barrier`, `cost` and `smooth`, restricted to the bounds, is a function g. The term
    is g itself unless `smoothing` is given.

    Attributes
    ----------
    barrier : Barrier, optional
        The part with kinks, such as `Variables.norms` returns.
    cost : scalar or array, default 0
        The linear part is Σ cost × r.
    smooth : callable, optional
        A function of r that returns a value, its gradient and the diagonal of its Hessian.
    lower, upper : scalar or array, default −inf and inf
        Bounds on r.
    smoothing : scalar or array, default 0
        If positive, the term is min over s of g(s) + Σ (r − s)² / (2 smoothing).
    """

    barrier: Barrier | None = None
    cost: Any = 0.0
    smooth: Callable[[Vector], Derivatives] | None = None
    lower: Any = -math.inf
    upper: Any = math.inf
    smoothing: Any = 0.0
