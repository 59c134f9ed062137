"""A regression with weights, an analysis penalty or a robust loss, stated as a `Problem`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Certificate, Result, State
from matfree_ipm.runtime import vectors
from matfree_ipm.runtime.space import Space
from matfree_operators.algebra.compose import (
    block_diagonal,
    diagonal,
    hstack,
    scaled,
    selected,
    vstack,
    zero,
)
from matfree_operators.algebra.views import Normal
from matfree_operators.base import Operator, Vector
from matfree_operators.foreign.adapters import Adapter, adapt
from matfree_operators.foreign.assembled import Assembled
from matfree_operators.stored.matrix import from_matrix

Point = TypeVar("Point", Result, State, Certificate)


class _Rows(NamedTuple):
    """lower ≤ op x + extra u ≤ upper, where u is the new unknowns of these rows."""

    op: Operator
    extra: Operator
    lower: Vector
    upper: Vector


class _Magnitudes(NamedTuple):
    """Σ weights |op x − target|, or the largest of them, with new unknowns in units of `unit`."""

    op: Operator
    target: Vector
    weights: Vector
    unit: float


class _Terms(NamedTuple):
    """The operators of a regression, and their data."""

    rows: _Rows | None
    sums: list[_Magnitudes]
    peak: _Magnitudes | None
    fit: tuple[Operator, Vector] | None

    def exact(self, x: Vector) -> Vector:
        """A flat x with the new unknowns that belong to it."""
        parts = [x, *((it.op.matvec(x) - it.target) / it.unit for it in self.sums)]
        if (peak := self.peak) is not None:
            largest = np.abs(peak.op.matvec(x) - peak.target).max(initial=0, keepdims=True)
            parts.append(largest / peak.unit)
        return np.concatenate(parts)


class _Lifted(Problem):
    """Judged at x alone: the new unknowns are given their exact values first."""

    def __init__(self, base: Problem, stated: _Terms, other: Problem | None, **given: Any) -> None:
        super().__init__(**given)
        self._base, self._terms, self._other = base, stated, other
        self.allowances = base.allowances

    def as_stated(self) -> Problem:
        return self._other or self

    def restate(self, x: Vector, w: Vector | None) -> tuple[Vector, Vector | None]:
        size = self._base.shape[1] * (2 if self.domain == "complex" else 1)
        return self._terms.exact(x[:size]), w

    def row_label(self, index: int) -> str:
        rows = 0 if self._terms.rows is None else self._terms.rows.lower.size
        if index < rows:
            return self._base.row_label(index * self._base.shape[0] // rows)
        return "a row of D or of the loss"

    def column_label(self, index: int) -> str:
        own = index < self._base.shape[1]
        return self._base.column_label(index) if own else "a row of D or of the loss"


class Lifting:
    """`problem` is `base` with its fit weighted or replaced, and with Σ l1_D |Dx| added.

    Each term of a sum of magnitudes becomes a new unknown under l1, tied to x by an equality row.
    A largest magnitude becomes one unknown that bounds them all. New unknowns and rows come last.
    """

    def __init__(self, base: Problem, loss: str, weights: Vector, D: Any, l1_D: Vector) -> None:
        self._base, self._paired = base, base.domain == "complex"
        self._loss, self._weights, self._l1_D = loss, weights, l1_D
        sources = {"A": (base.A, base.row_lower), "D": (D, l1_D), "C": (base.C, base.d)}
        self._adapters = {
            name: adapt(op, name, complex_domain=self._paired, complex_range=np.iscomplexobj(side))
            for name, (op, side) in sources.items()
            if op is not None
        }
        self._complex_rows = "A" in self._adapters and self._adapters["A"].complex_range
        self._units: dict[str, float] = {}

        terms = self._terms(self._adapters)
        given = {name: op.as_given() for name, op in self._adapters.items()}
        self._stated = self._terms(given) if given != self._adapters else terms
        # Rows of C beside those of D would make the normal equations far harder to precondition.
        squared = bool(terms.fit and terms.sums and not sp.issparse(terms.fit[0].stored()))
        other = self._assemble(self._stated) if squared or self._stated is not terms else None
        self.problem = self._assemble(terms, squared, other)

    @property
    def products(self) -> int:
        return sum(adapter.products for adapter in self._adapters.values())

    def lift(self, start: Any) -> Any:
        """A user's x, or the point of a result, with the new unknowns and multipliers."""
        base = self._base
        x = vectors.finite(getattr(start, "x", start), "warm_start", allow_complex=self._paired)
        x = vectors.flat(x, "warm_start", base.model_shape, "the problem")
        x = self._stated.exact(interleaved(x, self._paired))
        x = x.view(complex if self._paired else float)
        if not isinstance(start, Result) or start.subgradients is None:
            return x
        rows, y = self.problem.shape[0], interleaved(start.y, np.iscomplexobj(start.y))
        duals = np.concatenate((y, start.subgradients))
        return replace(start, x=x, y=duals[:rows], subgradients=duals[rows:])

    def project(self, point: Point) -> Point:
        """A result, a state or a certificate without the new unknowns and rows."""
        (m, n), changes = self._base.shape, {}
        for name in ("x", "z"):
            if (vector := getattr(point, name, None)) is not None:
                changes[name] = vector[:n].reshape(self._base.model_shape).copy()
        if point.y is not None:
            y, new = np.split(point.y.copy(), [m * (1 + self._complex_rows)])
            changes["y"] = y.view(complex) if self._complex_rows else y
        if isinstance(point, Result):
            w = () if point.subgradients is None else point.subgradients
            changes |= {"subgradients": np.concatenate((new, w)), "products": self.products}
            changes["certificate"] = point.certificate and self.project(point.certificate)
        return replace(point, **changes)

    def _terms(self, ops: dict[str, Adapter]) -> _Terms:
        base, weights, C = self._base, self._weights, ops["C"]
        rows, peak, fit = self._own_rows(ops["A"]) if "A" in ops else None, None, None
        sums = [self._sum(ops["D"], 0 * self._l1_D, self._l1_D, "D")] if "D" in ops else []
        d = interleaved(base.d, C.complex_range)
        if self._loss == "l1":
            sums.append(self._sum(C, base.d, weights, 'loss="l1"'))
        elif self._loss == "linf":
            if C.complex_range or self._paired:
                raise ValueError('loss="linf" needs real data and a real unknown')
            weighted = scaled(C, weights, None)
            peak = _Magnitudes(weighted, weights * d, np.ones(1), self._unit(weighted, "peak"))
        else:
            roots = np.repeat(np.sqrt(weights), 1 + C.complex_range)
            fit = (C, d) if (roots == 1).all() else (scaled(C, roots, None), roots * d)
        return _Terms(rows, sums, peak, fit)

    def _own_rows(self, A: Adapter) -> _Rows:
        lower, upper = self._base.row_lower, self._base.row_upper
        if A.complex_range:
            vectors.refuse(lower != upper, "A gives complex values, which need b, but has a range")
        sides = (interleaved(side, A.complex_range) for side in (lower, upper))
        return _Rows(A, zero(A.shape[0], 0), *sides)

    def _sum(self, op: Adapter, target: Any, weights: Vector, label: str) -> _Magnitudes:
        if op.complex_range and not self._paired:
            raise ValueError(f'{label} sums moduli of complex values, which needs domain="complex"')
        if self._paired and not op.complex_range:
            raise ValueError(f'{label} needs an operator with complex values in domain="complex"')
        return _Magnitudes(op, interleaved(target, self._paired), weights, self._unit(op, label))

    def _unit(self, op: Operator, label: str) -> float:
        """A power of two near the norm of a row, which puts the new unknowns in the units of x."""
        if label not in self._units:
            image = op.matvec(Space().signs(op.shape[1]))
            size = np.linalg.norm(image) / math.sqrt(max(image.size, 1))
            self._units[label] = 2.0 ** math.floor(math.log2(size)) if size else 1.0
        return self._units[label]

    def _assemble(self, terms: _Terms, squared: bool = False, other: Any = None) -> Problem:
        base, peaks = self._base, [terms.peak] if terms.peak else []
        rows = [terms.rows] if terms.rows else []
        for op, target, _, unit in terms.sums:
            rows.append(_Rows(op, diagonal(np.full(target.size, -unit)), target, target))
        rows += map(_within_peak, peaks)
        l1 = np.concatenate((base.l1, *(it.weights * it.unit for it in terms.sums + peaks)))
        new, width = l1.size - base.shape[1], sum(block.extra.shape[1] for block in rows)
        given: dict[str, Any] = {
            "l2": np.pad(base.l2, (0, new)),
            "lower": np.pad(base.lower, (0, new), constant_values=-math.inf),
            "upper": np.pad(base.upper, (0, new), constant_values=math.inf),
        }
        given["lower"][l1.size - len(peaks) :] = 0
        if terms.fit is not None:
            C, d = hstack([terms.fit[0], zero(terms.fit[1].size, width)]), terms.fit[1]
            given |= self._squared(C, d) if squared else {"C": self._assembled(C), "d": d}
        if rows:
            own, extra = vstack([it.op for it in rows]), block_diagonal([it.extra for it in rows])
            given["A"] = self._assembled(hstack([own, extra]))
            given["row_lower"] = np.concatenate([block.lower for block in rows])
            given["row_upper"] = np.concatenate([block.upper for block in rows])
        return _Lifted(base, self._stated, other, l1=l1, domain=base.domain, **given)

    def _squared(self, C: Operator, d: Vector) -> dict[str, Any]:
        c = -C.rmatvec(d).view(complex if self._paired else float)
        return {"Q": self._assembled(Normal(C), symmetric=True), "c": c, "offset": d @ d / 2}

    def _assembled(self, op: Operator, symmetric: bool = False) -> Assembled:
        epsilon = max(adapter.epsilon for adapter in self._adapters.values())
        return Assembled(op, self._paired, epsilon, symmetric)


def interleaved(vector: Any, complex_entries: bool) -> Vector:
    """A flat copy as the solver's operators take it."""
    return np.array(vector, complex if complex_entries else float).ravel().view(float)


def _within_peak(peak: _Magnitudes) -> _Rows:
    """−t ≤ op x − target ≤ t. Repeating the rows by selection keeps it to one product."""
    op, target, _, unit = peak
    m = target.size
    twice, open_side = selected(op, np.tile(np.arange(m), 2), None), np.full(m, math.inf)
    signs = from_matrix(np.repeat([[-unit], [unit]], m, axis=0))
    return _Rows(twice, signs, np.r_[-open_side, target], np.r_[target, open_side])
