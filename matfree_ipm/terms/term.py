"""What the solver asks of a term."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_operators.base import Indices
from matfree_operators.foreign.layout import Layout, describe, is_distributed

Array = NDArray[Any]  # flat, and real or complex

# A point that was projected on a set may lie this far outside it, relatively.
ROUNDING = 1e-12
# A subgradient is taken from a proximal step that moves r by this share, found in so many trials.
SHORT_STEP, STEP_TRIALS = 1e-4, 8


@dataclass
class DistributedTerm:
    """A term with arguments of pylops-mpi. `Problem` makes each rank's share of it."""

    kind: type[Term]
    arguments: dict[str, Any]
    name: str = ""


class Term(ABC):
    """The base class of all terms: a closed convex function f of r = op x − target.

    A subclass defines `value` and `prox`. With `conjugate` it can be part of a fit, and with
    `subgradient` and `reformulate` too the interior-point method can take it. The methods get a
    flat r, or a flat multiplier u of the same size, and must not change them. For complex vectors,
    u'r stands for Re Σ conj(u) r.

    Parameters
    ----------
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.

    Attributes
    ----------
    takes_complex : bool, default False
        Whether r may be complex.
    is_nonnegative : bool, default False
        Whether f is never negative. Unless it is smooth, it must also be 0 at r = 0.
    is_smooth : bool, default False
        Whether f has no kinks. For a constraint, whether its set has no corners.
    lower, upper : scalar or array, default −inf and inf
        A box that contains the domain of f.
    stops_rays : bool or array of bool, default True
        The entries of r along which f grows faster than any linear function.
    slope : scalar or array, default 0
        The typical size of each entry of a subgradient, or 0 if there is none.
    curvature : scalar or array, optional
        The weights, if f is Σ curvature |r|² / 2.
    labels : array of int, optional
        Entries of r with the same label must be scaled by the same factor.
    name : str
        What messages call `op`. By default they give the term's place in the list.
    counts_products : bool, default True
        Whether products with `op` count in the result. False if the term makes its own operator.
    """

    name = ""
    counts_products = True
    takes_complex = False
    is_nonnegative = False
    is_smooth = False
    lower: Any = -math.inf
    upper: Any = math.inf
    stops_rays: Any = True
    slope: Any = 0.0
    curvature: Any = None
    labels: Indices | None = None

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
        """Return f(r), for an r in the domain of f."""

    @abstractmethod
    def prox(self, r: Array, step: float) -> Array:
        """Return the s that minimizes f(s) + ‖s − r‖² / (2 step)."""

    def conjugate(self, u: Array) -> float:
        """Return the supremum of u'r − f(r) over all r, which may be infinite."""
        raise NotImplementedError(f"{type(self).__name__} has no conjugate")

    def subgradient(self, r: Array) -> Array:
        """Return any subgradient of f, at an r in its domain. By default it is one from nearby."""
        step, wanted = 1.0, SHORT_STEP * float(np.linalg.norm(r))
        for _ in range(STEP_TRIALS):
            u = (r - self.prox(r, step)) / step
            moved = step * float(np.linalg.norm(u))
            if not wanted or wanted / 10 < moved < 10 * wanted:
                break
            step *= wanted / moved if moved else 1 / SHORT_STEP**2
        return u

    def reformulate(self, variables: Variables) -> Reformulation:
        """Express f in the parts that the interior-point method can handle."""
        raise NotImplementedError(f"{type(self).__name__} has no barrier")

    @property
    def has_conjugate(self) -> bool:
        """Whether the term defines `conjugate`."""
        return type(self).conjugate is not Term.conjugate

    @property
    def has_barrier(self) -> bool:
        """Whether the term defines `conjugate` and `reformulate`."""
        return self.has_conjugate and type(self).reformulate is not Term.reformulate

    def conjugate_near(self, u: Array, r: Array) -> tuple[Array, float]:
        """Return a multiplier near u with its conjugate. u is about a subgradient at r."""
        inside = self.into_dual_domain(u)
        return inside, self.conjugate(inside)

    def into_domain(self, r: Array) -> Array:
        """Return r itself if f is finite there, and otherwise a nearby point where it is."""
        is_free = (
            np.ndim(self.lower) == np.ndim(self.upper) == 0
            and -self.lower == self.upper == math.inf
        )
        return r if is_free or np.iscomplexobj(r) else np.clip(r, self.lower, self.upper)

    def into_dual_domain(self, u: Array) -> Array:
        """Return u itself if the conjugate is finite there, and otherwise a nearby such point."""
        return u

    def constraint(self) -> Term | None:
        """Return the constraint that r lies in the domain of f, or None if every r does."""
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return Box(self.lower, self.upper) if bounded else None

    def recession(self) -> Term | None:
        """Return the term lim f(t r) / t for t → ∞, outside `stops_rays`, or None if that is 0."""
        return None

    def layout(self, name: str) -> Layout | None:
        """Return the shapes of `op`, or None for the identity. Errors call it `name`."""
        return None if self.op is None else describe(self.op, name)

    def check(self, shape: tuple[int, ...], owner: str) -> None:
        """Raise ValueError unless the term's arrays fit an r of this shape, which is `owner`'s."""
        for label, own in self.arrays().items():
            vectors.require_shape(own, label, shape, owner)

    def arrays(self) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the arguments that have a number for each entry of r."""
        return {self.label(name): shape for name, shape in self._shapes.items() if shape}

    def label(self, argument: str) -> str:
        """Return what messages call an argument of this term."""
        return f"the {argument} of {type(self).__name__}"

    def per_entry(self, array: Array, name: str) -> Any:
        """Flatten the argument `name`, and note its shape for `check`. A scalar stays a scalar."""
        self._shapes[name] = array.shape
        return array.ravel() if array.ndim else array[()]

    def weights(self, value: Any, name: str = "weight") -> Any:
        """Do as `per_entry` does, for an argument that must be finite and not negative."""
        array = vectors.finite(value, self.label(name))
        vectors.refuse(array < 0, f"{self.label(name)} is negative")
        return self.per_entry(array, name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} term>"


def inner(u: Array, r: Array) -> float:
    """u'r."""
    return float(np.vdot(u, r).real)


def supported(v: Array, if_positive: Any, otherwise: Any) -> Array:
    """Multipliers, less those that push on an infinite side."""
    return np.where(np.isfinite(np.where(v > 0, if_positive, otherwise)), v, 0.0)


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

    def into_dual_domain(self, u: Array) -> Array:
        return supported(u, self.upper, self.lower)

    def reformulate(self, variables: Variables) -> Reformulation:
        return Reformulation(lower=self.lower, upper=self.upper)
