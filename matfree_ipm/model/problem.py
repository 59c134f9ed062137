"""What a user states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from matfree_ipm.runtime import vectors
from matfree_ipm.separable import Separable
from matfree_ipm.terms import L1, L2, TV, Term
from matfree_ipm.terms.term import DistributedTerm
from matfree_operators.arguments import switch
from matfree_operators.base import Vector
from matfree_operators.foreign.adapters import describe
from matfree_operators.foreign.layout import is_distributed, require_same_dims
from matfree_operators.foreign.unknowns import Unknowns, unknowns_in

if TYPE_CHECKING:
    from matfree_ipm.distributed.partition import Partition


class Problem:
    """A convex problem, of which every term is optional:

        minimize    c'x + x'Qx/2 + Σ terms(x) + offset
        subject to  row_lower ≤ Ax ≤ row_upper  (or Ax = b),   lower ≤ x ≤ upper

    A, C and Q are matrices or operators, of which only products are required. Vectors may be
    scalars, lists, or arrays in the operator's own shape; they are copied and kept flat and
    read-only. Stating a problem checks its vectors and makes no products.

    With distributed arguments every rank states the problem. Its vectors, operators and `shape`
    are then this rank's share, and `columns.own` is the slice of x that this is.

    Parameters
    ----------
    c, Q, offset
        The linear, quadratic and constant parts of the objective. Q must be symmetric and convex.
    C, d, weights
        The misfit Σ weights (Cx − d)²/2. If d has one more, trailing, axis than the data of C,
        there is a problem for each of its columns, and `weights` may have that axis too.
    l1, l2
        The weights of the penalties Σ l1 |x| and Σ l2 x²/2.
    separable
        A smooth term Σ φ_j(x_j), such as `Entropy()`, or a function of x that returns its value,
        gradient and diagonal Hessian.
    terms
        A list of further terms, from `matfree_ipm.terms`.
    A, b, row_lower, row_upper
        The rows, with either b or their sides. A side of ±1e20 or ±1e30 stands for infinity.
    lower, upper
        The bounds on x.
    maximize
        Maximize instead. Q must then be concave, and the only terms allowed are constraints.
    domain : {"real", "complex"}, optional
        Of x. A problem with complex operators or data must state it, unless a bound, a term for
        real values or an adjoint that gives real vectors makes x real.
    name, column_names, row_names
        For messages and reports.
    """

    def __init__(
        self,
        *,
        c: Any = None,
        Q: Any = None,
        C: Any = None,
        d: Any = None,
        weights: Any = None,
        l1: Any = 0,
        l2: Any = 0,
        separable: Any = None,
        terms: Iterable[Term] = (),
        offset: float = 0,
        A: Any = None,
        b: Any = None,
        row_lower: Any = None,
        row_upper: Any = None,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        maximize: bool = False,
        domain: str | None = None,
        name: str = "",
        column_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self"}
        self.partition: Partition | None = None
        given["terms"] = listed_terms(terms)
        has_distributed_term = any(isinstance(it, DistributedTerm) for it in given["terms"])
        if not (has_distributed_term or any(map(is_distributed, given.values()))):
            self._state(**given)
            return
        from matfree_ipm.distributed import partition  # it loads MPI

        self.partition = partition.Partition(given)
        self.columns = self.partition.columns
        with self.partition.stating():
            self._state(**given | self.partition.shares)

    def _state(self, *, c: Any, l1: Any, l2: Any, lower: Any, upper: Any, **given: Any) -> None:
        if (domain := given["domain"]) not in (None, "real", "complex"):
            raise ValueError(f'domain must be "real" or "complex", not {domain!r}')
        self.A, self.C, self.Q, self.separable = (
            given[key] for key in ("A", "C", "Q", "separable")
        )
        if self.separable is not None and not callable(self.separable):
            raise TypeError("separable must be a function of x, or a term such as mf.Entropy()")
        self.terms, self.name = given["terms"], given["name"]
        self.maximize = switch("maximize", given["maximize"])
        self.domain, self.domain_given = domain or "real", domain is not None
        offset = vectors.finite(given["offset"], "offset")
        self.offset = float(vectors.flat(offset, "offset", (1,), "it")[0])

        c = vectors.finite(0 if c is None else c, "c", allow_complex=True)
        if np.iscomplexobj(c) and domain != "complex":
            raise TypeError('c must be real, unless x is complex: then pass domain="complex"')
        columns = {
            "c": c,
            "l1": vectors.weights(0 if l1 is None else l1, "l1"),
            "l2": vectors.weights(0 if l2 is None else l2, "l2"),
            "lower": vectors.side(lower, "lower", -math.inf),
            "upper": vectors.side(upper, "upper", math.inf),
        }
        self.unknowns = self._unknowns()
        self.model_shape, owner = self._model_shape(columns)
        self.c, self.l1, self.l2, self.lower, self.upper = (
            vectors.flat(array, key, self.model_shape, owner) for key, array in columns.items()
        )
        self.allowances: tuple[str, ...] = ()  # what rounding in the data was allowed for
        self.lower, self.upper = self._uncrossed(self.lower, self.upper, "bounds", "")
        self.d, self.weights = self._data(given["d"], given["weights"])
        sides = self._row_sides(given["b"], given["row_lower"], given["row_upper"])
        self.row_lower, self.row_upper = sides
        stated = lower, upper, given["row_lower"], given["row_upper"]
        self.placeholder = vectors.least_placeholder(*stated)
        self.shape = self.row_lower.size, self.c.size
        self.row_names = _names(given["row_names"], "row_names", self.shape[0])
        self.column_names = _names(given["column_names"], "column_names", self.shape[1])
        self._check_combination()

    def named_terms(self) -> list[tuple[str, Term]]:
        """The keywords C, l1 and l2 as terms, and then `terms`, each with its index there."""
        keywords: list[Term] = [L1(_compact(self.l1)), L2(_compact(self.l2))]
        if self.C is not None:
            keywords.append(L2(1 if self.weights is None else self.weights, self.C, self.d))
            keywords[-1].name = "C"
        return [("", term) for term in keywords] + [(str(k), it) for k, it in enumerate(self.terms)]

    @property
    def stack_size(self) -> int:
        """The number of columns of d if it has several, and otherwise 0."""
        return self.d.shape[1] if self.d.ndim == 2 else 0

    def for_column(self, k: int) -> Problem:
        """The problem of one column of d."""
        weights = None if self.weights is None else self.weights[:, k]
        return self.replace(d=self.d[:, k], weights=weights)

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program."""
        curved = any(term is not None for term in (self.Q, self.C, self.separable))
        return not (curved or self.terms or self.l1.any() or self.l2.any())

    def replace(self, **changes: Any) -> Problem:
        """A problem with some arguments changed."""
        if self.partition is not None:
            return Problem(**self.partition.changed(changes))
        vector_names = ("c", "l1", "l2", "lower", "upper")
        kept = {key: getattr(self, key).reshape(self.model_shape) for key in vector_names}
        others = "Q C separable terms offset A maximize name column_names row_names"
        kept |= {key: getattr(self, key) for key in others.split()}
        if changes.get("C", self.C) is not None and self.C is not None:
            kept |= {"d": self.d, "weights": _shared(self.weights)}
        kept["domain"] = self.domain if self.domain_given else None
        if changes.get("A", self.A) is not None and self.A is not None and "b" not in changes:
            sides = {"row_lower": self.row_lower, "row_upper": self.row_upper}
            kept |= {"b": self.row_lower} if np.iscomplexobj(self.row_lower) else sides
        other = Problem(**kept | changes)
        other.placeholder = min(other.placeholder, self.placeholder)
        if not changes.keys() & {"lower", "upper", "b", "row_lower", "row_upper"}:
            other.allowances = self.allowances
        return other

    # A subclass that is known to be feasible and bounded says so, and no ray is then sought.
    has_optimum = False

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

    def row_label(self, index: int) -> str:
        """How a message refers to a row."""
        return f"row {index if self.row_names is None else repr(self.row_names[index])}"

    def column_label(self, index: int) -> str:
        return f"column {index if self.column_names is None else repr(self.column_names[index])}"

    def __repr__(self) -> str:
        if self.partition is not None:
            return f"<Problem: {self.partition}>"
        rows, columns = self.shape
        return f"<Problem{f' {self.name!r}' if self.name else ''}: {rows} rows, {columns} unknowns>"

    def _unknowns(self) -> Unknowns | None:
        """The blocks that any of the operators was built from."""
        of_terms = (it.operand if isinstance(it, TV) else it.op for it in self.terms)
        operators = self.C, self.A, self.Q, *of_terms
        found = {repr(it): it for op in operators for it in unknowns_in(op)}
        if len(found) > 1:
            raise ValueError(f"the operators must share one Unknowns, not {' and '.join(found)}")
        return next(iter(found.values()), None)

    def _model_shape(self, given: dict[str, NDArray[Any]]) -> tuple[tuple[int, ...], str]:
        """The shape of x, and which argument decides it."""
        operators = {"C": self.C, "A": self.A, "Q": self.Q}
        layouts = {key: describe(op, key) for key, op in operators.items() if op is not None}
        pictures = set()
        for k, term in enumerate(self.terms):
            if layout := term.layout(term.name or f"terms[{k}].op"):
                layouts[name := term.name or f"terms[{k}] ({type(term).__name__})"] = layout
                pictures |= {name} if isinstance(term, TV) and term.is_on_x else set()
        if "Q" in layouts and len(set(layouts["Q"].shape)) != 1:
            raise ValueError(f"Q must be square, but has shape {layouts['Q'].shape}")
        if len({layout.shape[1] for layout in layouts.values()}) > 1:
            shapes = " and ".join(f"{key} has shape {it.shape}" for key, it in layouts.items())
            if self.unknowns:
                block = next(iter(self.unknowns.shapes))
                shapes += (
                    f". Apply each to a block of {self.unknowns}: op @ x.{block}, or op=x.{block}"
                )
            elif pictures:
                shapes += ". TV has a column for each point of its dims"
            raise ValueError(f"the operators must have equally many columns, but {shapes}")
        dims = {key: it.model_shape for key, it in layouts.items()}
        if self.unknowns and len(self.unknowns.shapes) == 1:
            dims |= {f"the block {key}": it for key, it in self.unknowns.shapes.items()}
        require_same_dims(dims, pictures)
        if self.unknowns:
            return (self.unknowns.size,), f"{self.unknowns}, whose method join makes it,"
        shapes_of = {f"{key} of shape {it.shape}": it.model_shape for key, it in layouts.items()}
        shapes_of = shapes_of or {key: array.shape for key, array in given.items() if array.ndim}
        shapes_of = shapes_of or {
            key: it for term in self.terms for key, it in term.arrays().items()
        }
        if not shapes_of:
            raise ValueError("the number of unknowns is not known: give c, A, C or Q as an array")
        owner = max(shapes_of, key=lambda key: len(shapes_of[key]))
        return tuple(shapes_of[owner]), owner

    def _data(self, d: Any, weights: Any) -> tuple[NDArray[Any], Vector | None]:
        if self.C is None:
            if d is not None or weights is not None:
                raise ValueError(f"{'d' if weights is None else 'weights'} is given without C")
            return np.empty(0), None
        layout = describe(self.C, "C")
        like = layout.data_shape, f"C of shape {layout.shape}"
        d = vectors.finite(0 if d is None else d, "d", allow_complex=True)
        count = _stack_size(d, layout.data_shape) if self.partition is None else 0
        if weights is not None:
            weights = _flat_stack(vectors.weights(weights, "weights"), "weights", count, *like)
        return _flat_stack(d, "d", count, *like), weights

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
        for k, term in enumerate(self.terms):
            if self.maximize and term.constraint() is not term:
                raise ValueError(f"maximize with {type(term).__name__} is not a convex problem")
            layout = term.layout(f"terms[{k}].op")
            owner = (
                f"terms[{k}], on x," if layout is None else f"terms[{k}].op of shape {layout.shape}"
            )
            term.check(layout.data_shape if layout else self.model_shape, owner)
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


def listed_terms(given: Any) -> tuple[Term, ...]:
    if not isinstance(given, Iterable | None):
        raise TypeError("terms must be a list, such as [mf.terms.TV(0.1, shape)]")
    terms = tuple(() if given is None else given)
    for k, term in enumerate(terms):
        if isinstance(term, Separable) or not isinstance(term, Term | DistributedTerm):
            hint = ": pass it as separable" if isinstance(term, Separable) else ""
            raise TypeError(f"terms[{k}] must be one of mf.terms, not {type(term).__name__}{hint}")
    return terms


def _stack_size(array: NDArray[Any], shape: tuple[int, ...]) -> int:
    """The length of an axis that follows `shape` or its flat form. One column is a vector."""
    size = math.prod(shape)
    return array.shape[-1] if array.size > size and array.shape[:-1] in (shape, (size,)) else 0


def _flat_stack(
    array: NDArray[Any], name: str, count: int, shape: tuple[int, ...], owner: str
) -> NDArray[Any]:
    """As `vectors.flat`, or with `count` columns if that is not 0."""
    size = math.prod(shape)
    if count and _stack_size(array, shape) == count:
        return np.broadcast_to(array.reshape(size, count), (size, count))
    flat = vectors.flat(array, name, shape, owner)
    return np.broadcast_to(flat[:, None], (size, count)) if count else flat


def _shared(weights: NDArray[Any] | None) -> NDArray[Any] | None:
    """Weights that every column of d shares, as the vector that was given."""
    return weights[:, 0] if weights is not None and weights.strides[1:] == (0,) else weights


def _compact(weights: Vector) -> Any:
    """A scalar that was spread over x is not copied out."""
    return weights[0] if vectors.is_uniform(weights) else weights


def _names(names: Sequence[str] | None, argument: str, count: int) -> tuple[str, ...] | None:
    if names is not None and len(names) != count:
        raise ValueError(f"{argument} has {len(names)} entries, but {count} are needed")
    return None if names is None else tuple(names)
