"""Any convex function that is given by its value and its proximal step."""

from __future__ import annotations

import math
from itertools import permutations
from typing import Any

import numpy as np
from numpy.linalg import norm

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.term import Array, Term, inner
from matfree_operators.base import DOUBLE

# A step this many times ‖r‖ / ‖u‖ hardly changes a subgradient u, and leaves it 11 of its digits.
LONG_STEP = 1e5
# The test of convexity looks at these multiples of r and of noise, with these relative steps.
PROBES = (0, 0, 1), (1, 0, 0.01), (1, 0, 1), (1, 0.3, 0.1), (0.3, 1, 0.3), (3, 1, 0.1)
# It allows for a proximal step that is found by iterations, to about this relative error.
PROX_ERROR = 1e-4


class Proximal(Term):
    """f(r) of r = op x − target, for a convex function f that has a proximal step.

    Parameters
    ----------
    function : object
        Such as one of PyProximal's. `function(r)` is f at a flat r, which is inf outside its
        domain, or for a constraint True or False. `function.prox(r, step)` is the s that minimizes
        f(s) + ‖s − r‖² / (2 step).
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    takes_complex = True

    def __init__(self, function: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        is_term = isinstance(function, Term)
        self._value, self._name = function.value if is_term else function, type(function).__name__
        if not (callable(self._value) and callable(getattr(function, "prox", None))):
            raise TypeError(
                f"{self.label('function')} must be callable and have a method prox(r, step), "
                f"but it is a {self._name}"
            )
        self.function = function

    def value(self, r: Array) -> float:
        return 0.0 if isinstance(value := self._called(r), bool) else value

    def prox(self, r: Array, step: float) -> Array:
        name = f"the prox of {self._name}"
        found = vectors.numbers(
            self.function.prox(r.copy(), step), name, allow_complex=np.iscomplexobj(r)
        )
        if found.size != r.size:
            raise ValueError(f"{name} gave {found.size} entries for {r.size}")
        return np.array(found, r.dtype).ravel()

    def into_domain(self, r: Array) -> Array:
        """A constraint's own test may have a tolerance, so only its projection counts."""
        if not isinstance(value := self._called(r), bool) and value < math.inf:
            return r
        return self.prox(r, DOUBLE**2)

    def conjugate_near(self, u: Array, r: Array) -> tuple[Array, float]:
        """A proximal step gives a point with a subgradient there, where the conjugate is known.

        The first step goes to where u is a subgradient, so that the second need not change u.
        """
        step = LONG_STEP * float(norm(r) or 1.0) / float(norm(u) or 1.0)
        point, _ = self._pair(r + step * u, step)
        point, near = self._pair(point + step * u, step)
        return near, inner(near, point) - self.value(point)

    def check_convex(self, r: Array, random: np.random.Generator) -> None:
        """Raise ValueError if a tangent from a proximal step near r cuts the function."""
        size, pairs = float(norm(r)) or 1.0, []
        unit = size / (float(norm(self.subgradient(self.into_domain(r)))) or 1.0)
        for of_r, of_noise, step in PROBES:
            noise = of_noise * size / math.sqrt(r.size) * random.standard_normal(r.size)
            point, slope = self._pair(of_r * r + noise, step * unit)
            pairs.append((point, slope, self.value(point)))
        for (point, slope, value), (other, _, height) in permutations(pairs, 2):
            reach = float(norm(slope) + DOUBLE**0.5 * size / unit) * (norm(point) + norm(other))
            allowed = PROX_ERROR * (abs(value) + abs(height) + reach)
            if not height + allowed >= value + inner(slope, other - point) > -math.inf:
                raise ValueError(
                    f"{self._name} is not convex, or its prox(r, step) does not minimize "
                    "f(s) + ‖s − r‖² / (2 step) for the f that its values give"
                )

    def _pair(self, r: Array, step: float) -> tuple[Array, Array]:
        point = self.prox(r, step)
        return point, (r - point) / step

    def _called(self, r: Array) -> float | bool:
        value = np.asarray(self._value(r.copy()))
        if value.size != 1:
            raise ValueError(f"{self._name} must give one number, but gave the shape {value.shape}")
        return bool(value) if value.dtype == bool else float(value.real.item())


def with_conjugate(term: Term) -> Term:
    """The term itself, or else one that finds its conjugate from its proximal steps."""
    if term.has_conjugate or isinstance(term, Proximal):
        return term
    return Proximal(term, term.op, term.target)
