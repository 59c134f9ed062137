"""An operator known by its products, and the probes that find out how to call it."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from matfree_operators.algebra.elementary import FromFunctions
from matfree_operators.base import Operator, Product, Vector
from matfree_operators.foreign.guard import COMPLEX, REAL, Guarded, OperatorError
from matfree_operators.foreign.probes import DOUBLE, Probe, check_products, has_imaginary_part
from matfree_operators.foreign.timing import TIMED_CALLS, measured_work


class BlackBox(Operator):
    """A user's `matvec` and `rmatvec`, guarded, after an adjoint test.

    `complex_input` and `complex_output` tell which sides are interleaved. A real operator stays
    real even when the unknown is complex, since it may drop or refuse an imaginary part.
    `domain` is as in `Adapter`. `setup_products` counts the calls made by the constructor and
    through `counted`.
    """

    def __init__(
        self,
        source: Any,
        name: str,
        shape: tuple[int, int],
        complex_domain: bool,
        symmetric: bool,
        rng: np.random.Generator,
    ) -> None:
        if not symmetric and not callable(getattr(source, "rmatvec", None)):
            raise TypeError(_no_adjoint(name))
        self._source, self._name, self._size, self._symmetric = source, name, shape, symmetric
        self._declared, self._rng = _declared_dtype(source), rng
        self.setup_products, self.epsilon = 0, DOUBLE
        self._squared: Operator | None = None
        self._work = float(getattr(source, "product_work", 0.0))

        declared_complex = self._declared.kind == "c" or not getattr(source, "clinear", True)
        forward, adjoint, saw_complex = self._probe(complex_domain and declared_complex)
        if complex_domain and saw_complex and not self.complex_input:
            forward, adjoint, _ = self._probe(complex_input=True)
        self.shape = (len(forward.output), len(forward.input))
        self.epsilon = max(self.epsilon, check_products(forward, adjoint, name, symmetric))
        self.sample = forward

    def matvec(self, x: Vector) -> Vector:
        return self._forward(x)

    def rmatvec(self, y: Vector) -> Vector:
        return self._adjoint(y)

    def squared(self) -> Operator | None:
        return self._squared

    @property
    def work(self) -> float:
        """The source's `product_work`. Or else a guess, which the first calls correct once."""
        guards = self._forward, self._adjoint
        if not self._work and min(guard.calls for guard in guards) >= TIMED_CALLS:
            time = sum(guard.least_time for guard in guards) / 2
            self._work = measured_work(super().work, time, (type(self._source), self.shape))
        return self._work or super().work

    def with_squared(self, squared: Operator) -> Operator:
        """The same products, with the squared entries that something else has found."""
        known = copy(self)
        known._squared = squared
        return known

    def counted(self) -> Operator:
        """The two products, for further probes."""
        return FromFunctions(
            self.shape, self._counting(self._forward), self._counting(self._adjoint)
        )

    def gram(self, theta: Vector) -> Product:
        forward, adjoint = self._forward, self._adjoint

        def product(v: Vector) -> Vector:
            # The product with theta is a new vector, so neither call needs a copy of it.
            inner = adjoint.checked(adjoint.borrowed(v.copy()), v) * theta
            return forward.checked(np.array(forward.borrowed(inner)), v)

        return product

    def _probe(self, complex_input: bool) -> tuple[Probe, Probe, bool]:
        """Set up both guards from one product each, and tell if either came out complex."""
        source, name, (rows, columns) = self._source, self._name, self._size
        domain = COMPLEX if complex_input else REAL
        self._forward = Guarded(source.matvec, f"{name}.matvec", rows, domain, domain)
        x, out = self._first_call(self._forward, columns)
        saw_complex, is_complex = out.dtype.kind == "c", has_imaginary_part(out)
        if self._symmetric:  # x'Qx sees only the real part of Qx when x is real
            self._forward.real_part = True
            self._adjoint = self._forward
        else:
            data = self._forward.gives = COMPLEX if saw_complex else REAL
            self._adjoint = Guarded(source.rmatvec, f"{name}.rmatvec", columns, data, domain, True)
        forward = self._sample(self._forward, x, out)
        y, out = self._first_call(self._adjoint, rows)
        self.domain = ("complex" if has_imaginary_part(out) else "real") if is_complex else None
        self.complex_input, self.complex_output = complex_input, self._forward.gives is COMPLEX
        return forward, self._sample(self._adjoint, y, out), saw_complex or out.dtype.kind == "c"

    def _first_call(self, guard: Guarded, size: int) -> tuple[Vector, Any]:
        """Call in double precision, or else in the declared dtype, which compiled code may need."""
        x = self._rng.standard_normal(2 * size if guard.takes is COMPLEX else size)
        fallback = self._declared
        if guard.takes is COMPLEX:
            fallback = np.promote_types(fallback, np.complex64)
        while True:
            self.setup_products += 1
            try:
                return x, guard.raw(x.copy())
            except OperatorError as error:
                if isinstance(error.__cause__, NotImplementedError) and guard is not self._forward:
                    raise TypeError(_no_adjoint(self._name)) from error.__cause__
                if guard.argument == fallback:
                    raise
                guard.argument = fallback

    def _sample(self, guard: Guarded, x: Vector, out: Any) -> Probe:
        for dtype in (guard.argument, out.dtype):
            if dtype.kind in "fc":
                self.epsilon = max(self.epsilon, float(np.finfo(dtype).eps))
        return Probe(self._counting(guard), x, guard.checked(np.array(guard.flat(out)), x))

    def _counting(self, guard: Guarded) -> Product:
        def product(v: Vector) -> Vector:
            self.setup_products += 1
            return guard(v)

        return product


def _declared_dtype(source: Any) -> np.dtype:
    """The operator's floating dtype. SciPy declares int8 for many that were given none."""
    try:
        dtype = np.dtype(getattr(source, "dtype", None))
    except TypeError:
        return REAL
    return dtype if dtype.kind in "fc" else REAL


def _no_adjoint(name: str) -> str:
    return f"{name} has no rmatvec: products with its adjoint are needed as well as matvec"
