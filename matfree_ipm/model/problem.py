"""What a user states."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.model.result import Result
from matfree_ipm.runtime import vectors
from matfree_ipm.terms.separable import Separable
from matfree_operators.base import Vector
from matfree_operators.foreign.adapters import describe
from matfree_operators.foreign.layout import is_distributed


class Problem:
    """A convex problem, of which every term is optional:

        minimize    c'x + x'Qx/2 + ‖Cx − d‖²/2 + Σ l1_j |x_j| + Σ l2_j x_j²/2 + Σ φ_j(x_j) + offset
        subject to  row_lower ≤ Ax ≤ row_upper  (or Ax = b),   lower ≤ x ≤ upper

    A, C and Q are matrices or operators, of which only products are required. Vectors may be
    scalars, lists, or arrays in the operator's own shape; they are copied and kept flat and
    read-only. `separable` gives φ. Stating a problem checks its vectors and makes no products.
    """

    def __init__(
        self,
        *,
        c: Any = None,
        Q: Any = None,
        C: Any = None,
        d: Any = None,
        l1: Any = 0,
        l2: Any = 0,
        separable: Any = None,
        offset: float = 0,
        A: Any = None,
        b: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        maximize: bool = False,
        domain: str = "real",
        name: str = "",
        column_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        if domain not in ("real", "complex"):
            raise ValueError(f'domain must be "real" or "complex", not {domain!r}')
        if separable is not None and not callable(separable):
            raise TypeError("separable must be a function of x, or a term such as mf.Entropy()")
        self.A, self.C, self.Q, self.separable = A, C, Q, separable
        self.maximize, self.domain, self.name = bool(maximize), domain, name
        self.offset = float(vectors.flat(vectors.finite(offset, "offset"), "offset", (1,), "it")[0])

        given = {
            "c": vectors.finite(0 if c is None else c, "c", allow_complex=domain == "complex"),
            "l1": vectors.weights(0 if l1 is None else l1, "l1"),
            "l2": vectors.weights(0 if l2 is None else l2, "l2"),
            "lower": vectors.side(lower, "lower", -math.inf),
            "upper": vectors.side(upper, "upper", math.inf),
        }
        self.model_shape, owner = self._model_shape(given)
        self.c, self.l1, self.l2, self.lower, self.upper = (
            vectors.flat(array, key, self.model_shape, owner) for key, array in given.items()
        )
        self.allowances: tuple[str, ...] = ()  # what rounding in the data was allowed for
        self.lower, self.upper = self._uncrossed(self.lower, self.upper, "bounds", "")
        self.d = self._data(d)
        self.row_lower, self.row_upper = self._row_sides(b, row_lower, row_upper)
        self.shape = self.row_lower.size, self.c.size
        self.row_names = _names(row_names, "row_names", self.shape[0])
        self.column_names = _names(column_names, "column_names", self.shape[1])
        self._check_combination()

    def __new__(cls, *_: Any, **given: Any) -> Problem:
        if cls is Problem and any(map(is_distributed, given.values())):
            from matfree_ipm.distributed.partition import DistributedProblem

            return super().__new__(DistributedProblem)
        return super().__new__(cls)

    functools.update_wrapper(__new__, __init__, assigned=())  # help() shows the real arguments

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program."""
        curved = any(term is not None for term in (self.Q, self.C, self.separable))
        return not (curved or self.l1.any() or self.l2.any())

    def replace(self, **changes: Any) -> Problem:
        """A problem with some arguments changed."""
        vector_names = ("c", "l1", "l2", "lower", "upper")
        kept = {key: getattr(self, key).reshape(self.model_shape) for key in vector_names}
        others = "Q C separable offset A maximize domain name column_names row_names"
        kept |= {key: getattr(self, key) for key in others.split()}
        if changes.get("C", self.C) is not None and self.C is not None:
            kept["d"] = self.d
        if changes.get("A", self.A) is not None and self.A is not None and "b" not in changes:
            sides = {"row_lower": self.row_lower, "row_upper": self.row_upper}
            kept |= {"b": self.row_lower} if np.iscomplexobj(self.row_lower) else sides
        return Problem(**kept | changes)

    def dual_bound(self, y: Vector, adjoint: Vector) -> float | None:
        """A rigorous lower bound on the minimum from any multipliers y, given adjoint = A'y.

        A subclass that knows more about its feasible set may supply one. The solver then reports
        the best, and does not claim `optimal` until it is close to the objective.
        """
        return None

    def as_stated(self) -> Problem:
        """The problem that claims are checked on, with the same unknowns and rows.

        A subclass that is only a convenient form of another, such as a compressed one, names that.
        """
        return self

    def restate(self, x: Vector, w: Vector | None) -> tuple[Vector, Vector | None]:
        """The solver's flat x, and its estimate of the optimal misfit, for the stated problem."""
        return x, w

    def row_label(self, index: int) -> str:
        """How a message refers to a row."""
        return f"row {index if self.row_names is None else repr(self.row_names[index])}"

    def column_label(self, index: int) -> str:
        return f"column {index if self.column_names is None else repr(self.column_names[index])}"

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<Problem{f' {self.name!r}' if self.name else ''}: {rows} rows, {columns} unknowns>"

    def _model_shape(self, given: dict[str, NDArray[Any]]) -> tuple[tuple[int, ...], str]:
        """The shape of x, and which argument decides it."""
        operators = {"C": self.C, "A": self.A, "Q": self.Q}
        layouts = {key: describe(op, key) for key, op in operators.items() if op is not None}
        if "Q" in layouts and len(set(layouts["Q"].shape)) != 1:
            raise ValueError(f"Q must be square, but has shape {layouts['Q'].shape}")
        if len({layout.shape[1] for layout in layouts.values()}) > 1:
            shapes = " and ".join(f"{key} has shape {it.shape}" for key, it in layouts.items())
            raise ValueError(f"the operators must have equally many columns, but {shapes}")
        shapes_of = {f"{key} of shape {it.shape}": it.model_shape for key, it in layouts.items()}
        shapes_of = shapes_of or {key: array.shape for key, array in given.items() if array.ndim}
        if not shapes_of:
            raise ValueError("the number of unknowns is not known: give c, A, C or Q as an array")
        owner = max(shapes_of, key=lambda key: len(shapes_of[key]))
        return tuple(shapes_of[owner]), owner

    def _data(self, d: Any) -> NDArray[Any]:
        if self.C is None:
            if d is not None:
                raise ValueError("d is given without C")
            return np.empty(0)
        layout, array = describe(self.C, "C"), 0 if d is None else d
        array = vectors.finite(array, "d", allow_complex=True)
        return vectors.flat(array, "d", layout.data_shape, f"C of shape {layout.shape}")

    def _row_sides(self, b: Any, lower: Any, upper: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        ranged = lower is not None or upper is not None
        if self.A is None:
            if ranged or b is not None:
                raise ValueError("b, row_lower and row_upper need A")
            return np.empty(0), np.empty(0)
        if ranged == (b is not None):
            raise ValueError("A needs either b, or row_lower and row_upper (one may be left out)")
        layout = describe(self.A, "A")
        like = layout.data_shape, f"A of shape {layout.shape}"
        if b is not None:
            b = vectors.flat(vectors.finite(b, "b", allow_complex=True), "b", *like)
            return b, b
        lower = vectors.flat(vectors.side(lower, "row_lower", -math.inf), "row_lower", *like)
        upper = vectors.flat(vectors.side(upper, "row_upper", math.inf), "row_upper", *like)
        return self._uncrossed(lower, upper, "row sides", "row_")

    def _uncrossed(
        self, lower: Vector, upper: Vector, what: str, prefix: str
    ) -> tuple[Vector, Vector]:
        complaint = f"the {what} are crossed: {prefix}lower exceeds {prefix}upper"
        vectors.refuse(vectors.crossed(lower, upper), complaint)
        if not (touching := lower > upper).any():
            return lower, upper
        self.allowances += (f"{what.capitalize()} that cross only by rounding were made equal.",)
        lower = np.where(touching, upper, lower)
        lower.flags.writeable = False
        return lower, upper

    def _check_combination(self) -> None:
        convex = self.C is not None or self.separable is not None or self.l1.any() or self.l2.any()
        if self.maximize and convex:
            raise ValueError("maximize with C, l1, l2 or separable is not a convex problem")
        if self.domain == "complex":
            if np.isfinite(self.lower).any() or np.isfinite(self.upper).any():
                raise ValueError('lower and upper bounds have no meaning with domain="complex"')
            if self.separable is not None:
                raise ValueError('separable needs domain="real"')
        if isinstance(self.separable, Separable):
            outside = self.upper < self.separable.domain_lower(self.model_shape)
            vectors.refuse(outside, "upper lies below the domain of separable, x ≥ 0,")
            outside = self.lower > self.separable.domain_upper(self.model_shape)
            vectors.refuse(outside, "lower lies above the domain of separable")


class Shared(Problem, ABC):
    """One process's share of a problem. It knows the other processes, so `solve` defers to it."""

    @abstractmethod
    def solve(self, settings: dict[str, Any]) -> Result:
        """`solve` with these keywords, on all processes together."""

    @abstractmethod
    def weigh_fit(self, weights: Any) -> None:
        """Weigh the squared misfit of each row of C."""


def _names(names: Sequence[str] | None, argument: str, count: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != count:
        raise ValueError(f"{argument} has {len(names)} entries, but {count} are needed")
    return None if names is None else tuple(names)
