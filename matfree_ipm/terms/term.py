"""What the solver asks of a term."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.barriers.absolute import Absolute
from matfree_ipm.terms.barriers.barrier import Barrier
from matfree_ipm.terms.barriers.norms import Norms
from matfree_operators.base import Indices, Vector
from matfree_operators.foreign.layout import Layout, describe, is_distributed
from matfree_operators.structured.block_diagonal import Groups

Array = NDArray[Any]  # flat, and real or complex
Derivatives = tuple[float, Vector, Vector]  # a value, its gradient and its Hessian's diagonal

# A point that was projected on a set may lie this far outside it, relatively.
ROUNDING = 1e-12


class Variables(NamedTuple):
    """The method's variables v[`entries`] for the argument r = `unit` ∘ v of a term.

    A complex r has two entries, side by side, for each `unit`. `sign` is 1 or −1 where bounds fix
    the sign of r, and else 0.
    """

    entries: Indices
    unit: Vector
    is_complex: bool = False
    sign: Any = 0.0

    def groups(self, labels: Indices | None = None) -> tuple[Groups, Vector]:
        """The entries in groups 0, 1, ..., or each r alone, and the unit of each group."""
        labels = np.arange(self.unit.size) if labels is None else labels
        units = np.empty(labels.max(initial=-1) + 1)
        units[labels] = self.unit
        return Groups(self.entries, labels.repeat(1 + self.is_complex), units.size), units

    def norms(self, weight: Any, labels: Indices | None = None) -> Barrier:
        """The barrier of Σ weight |r|, or of the weighted 2-norms of groups."""
        (entries, members, _), units = self.groups(labels)
        weights = weight * units
        kept = weights > 0
        if labels is None and not self.is_complex:
            return Absolute(entries[kept], weights[kept])
        renumbered, inside = np.cumsum(kept) - 1, kept[members]
        groups = Groups(entries[inside], renumbered[members[inside]], int(kept.sum()))
        return Norms(groups, weights[kept])


class Reformulation(NamedTuple):
    """A term in parts that the interior-point method knows. All but `barrier` are in terms of r.

    The sum of `barrier`, `cost`' r and the `smooth` function, within `lower` and `upper`, is g. The
    term is g, or with `smoothing` its Moreau envelope: min g(s) + Σ (r − s)² / (2 smoothing).
    """

    barrier: Barrier | None = None
    cost: Any = 0.0
    smooth: Callable[[Vector], Derivatives] | None = None
    lower: Any = -math.inf
    upper: Any = math.inf
    smoothing: Any = 0.0


@dataclass
class DistributedTerm:
    """A term with arguments of pylops-mpi. `Problem` makes each rank's share of it."""

    kind: type[Term]
    arguments: dict[str, Any]
    name: str = ""


class Term(ABC):
    """A closed convex function f of r = op x − target. `op` is None for the identity.

    Methods get a flat r, or a multiplier u like it, and do not change them. u'r is Re Σ conj(u) r.
    """

    name = ""  # what messages call `op`, if not the term's place in the list
    counts_products = True  # False if the term makes its own operator
    takes_complex = False
    is_nonnegative = False  # whether f is least at r = 0, and 0 there
    is_smooth = False  # whether f has no kinks, or else its domain no corners
    # A box around the domain, and the entries along which f outgrows any linear cost.
    lower: Any = -math.inf
    upper: Any = math.inf
    stops_rays: Any = True
    slope: Any = 0.0  # about the size of each entry of a subgradient, where that has one
    curvature: Any = None  # the weights, if f is Σ curvature |r|² / 2
    labels: Indices | None = None  # entries with one label must be scaled alike

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        if any(map(is_distributed, (*arguments, *keywords.values()))):
            bound = inspect.signature(cls.__init__).bind(None, *arguments, **keywords)
            bound.apply_defaults()
            return DistributedTerm(cls, dict(list(bound.arguments.items())[1:]))
        return super().__new__(cls)

    def __init__(self, op: Any = None, target: Any = 0) -> None:
        self.op = op
        self._shapes: dict[str, tuple[int, ...]] = {}
        checked = vectors.finite(target, self.label("target"), allow_complex=True)
        self.target = self.per_entry(checked, "target")

    @abstractmethod
    def value(self, r: Array) -> float:
        """f(r), for an r in the domain."""

    @abstractmethod
    def conjugate(self, u: Array) -> float:
        """sup u'r − f(r), which may be infinite."""

    @abstractmethod
    def prox(self, r: Array, step: float) -> Array:
        """The s that minimizes f(s) + ‖s − r‖² / (2 step)."""

    @abstractmethod
    def subgradient(self, r: Array) -> Array:
        """Any one, for an r in the domain."""

    @abstractmethod
    def reformulate(self, variables: Variables) -> Reformulation:
        """The term for the interior-point method."""

    def into_domain(self, r: Array) -> Array:
        """r itself if it is in the domain, and else a point of the domain nearby."""
        is_free = (
            np.ndim(self.lower) == np.ndim(self.upper) == 0
            and -self.lower == self.upper == math.inf
        )
        return r if is_free or np.iscomplexobj(r) else np.clip(r, self.lower, self.upper)

    def into_dual_domain(self, u: Array) -> Array:
        """Likewise for the domain of the conjugate."""
        return u

    def constraint(self) -> Term | None:
        """The term that is 0 on the domain; None if that is everywhere."""
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return Box(self.lower, self.upper) if bounded else None

    def recession(self) -> Term | None:
        """lim f(t r) / t along the rays that the term does not stop; None if that is 0."""
        return None

    def layout(self, name: str) -> Layout | None:
        return None if self.op is None else describe(self.op, name)

    def check(self, shape: tuple[int, ...], owner: str) -> None:
        """Raise ValueError unless the term's arrays fit an r of this shape."""
        for label, own in self.arrays().items():
            vectors.require_shape(own, label, shape, owner)

    def arrays(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the arguments that have a number for each entry of r."""
        return {self.label(name): shape for name, shape in self._shapes.items() if shape}

    def label(self, argument: str) -> str:
        """What messages call an argument."""
        return f"the {argument} of {type(self).__name__}"

    def per_entry(self, array: Array, name: str) -> Any:
        """A scalar as it is, or an array made flat, whose shape `check` will compare with r's."""
        self._shapes[name] = array.shape
        return array.ravel() if array.ndim else array[()]

    def weights(self, value: Any, name: str = "weight") -> Any:
        """`per_entry`, for numbers that must be finite and not negative."""
        array = vectors.finite(value, self.label(name))
        vectors.refuse(array < 0, f"{self.label(name)} is negative")
        return self.per_entry(array, name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} term>"


class Indicator(Term):
    """A constraint: 0 on a closed convex set, and infinite outside. `prox` projects on the set."""

    is_nonnegative = True

    def value(self, r: Array) -> float:
        return 0.0

    def subgradient(self, r: Array) -> Array:
        return np.zeros_like(r)

    def constraint(self) -> Term:
        return self


class Box(Indicator):
    """lower ≤ r ≤ upper."""

    stops_rays = False

    def __init__(self, lower: Any, upper: Any) -> None:
        super().__init__()
        self.lower, self.upper = lower, upper

    def conjugate(self, u: Array) -> float:
        return float(u @ np.where(u > 0, self.upper, np.where(u < 0, self.lower, 0.0)))

    def prox(self, r: Array, step: float) -> Array:
        return self.into_domain(r)

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(lower=self.lower, upper=self.upper)
