"""Second-order cones of any sizes, with the scaling of Nesterov and Todd (1997)."""

from __future__ import annotations

import numpy as np

from matfree_operators.base import DOUBLE, Vector
from matfree_operators.structured.block_diagonal import Groups

# Stands for a step that never reaches the boundary.
LONGEST = 1e30


class Cones:
    """The Jordan algebra of one cone a₀ ≥ ‖a₁‖ for each group.

    A vector holds the heads a₀ of all cones, and then the tails a₁ in the order of the groups'
    entries. J negates the tails.
    """

    def __init__(self, groups: Groups) -> None:
        self.groups, self._labels, self._count = groups, groups.labels, groups.size

    def split(self, a: Vector) -> tuple[Vector, Vector]:
        return a[: self._count], a[self._count :]

    def times(self, scalars: Vector, a: Vector) -> Vector:
        """Each cone's part of a times its own scalar."""
        return np.concatenate((scalars, scalars[self._labels])) * a

    def reflect(self, a: Vector) -> Vector:
        """J a."""
        head, tail = self.split(a)
        return np.concatenate((head, -tail))

    def norms(self, tail: Vector) -> Vector:
        return np.sqrt(self.groups.dots(tail, tail))

    def dots(self, a: Vector, b: Vector) -> Vector:
        (a0, a1), (b0, b1) = self.split(a), self.split(b)
        return a0 * b0 + self.groups.dots(a1, b1)

    def det(self, a: Vector) -> Vector:
        """a₀² − ‖a₁‖², as a product, which keeps the digits that the squares would lose."""
        head, tail = self.split(a)
        size = self.norms(tail)
        return np.maximum(head - size, DOUBLE * head) * (head + size)

    def boost(self, w: Vector, a: Vector) -> Vector:
        """The symmetric map of the cone onto itself that takes (1, 0) to w, where det w = 1."""
        (w0, w1), (a0, a1) = self.split(w), self.split(a)
        inner = self.groups.dots(w1, a1)
        return np.concatenate((w0 * a0 + inner, a1 + (a0 + inner / (1 + w0))[self._labels] * w1))

    def multiply(self, a: Vector, b: Vector) -> Vector:
        """The Jordan product."""
        (a0, a1), (b0, b1) = self.split(a), self.split(b)
        return np.concatenate((self.dots(a, b), a0[self._labels] * b1 + b0[self._labels] * a1))

    def divide(self, product: Vector, a: Vector) -> Vector:
        """The b whose Jordan product with a is given."""
        (a0, a1), head = self.split(a), self.dots(self.reflect(a), product) / self.det(a)
        tail = (self.split(product)[1] - head[self._labels] * a1) / a0[self._labels]
        return np.concatenate((head, tail))

    def longest_step(self, a: Vector, da: Vector) -> float:
        inverse_size = 1 / np.sqrt(self.det(a))
        relative = self.boost(self.times(inverse_size, self.reflect(a)), da)
        head, tail = self.split(relative)
        return 1 / float((inverse_size * (self.norms(tail) - head)).max(initial=1 / LONGEST))


class NesterovTodd:
    """W = η boost(p), for which W b = W⁻¹ a. The linearized centring equation is da + W² db = rhs.

    `p0` and `p1` are the parts of p, and `stretch` = 1 + 2 ‖p₁‖². The tails' block of W² is
    η² (I + 2 p₁p₁'), whose eigenvalue along p₁ is `stretch` times the others.
    """

    def __init__(self, cones: Cones, a: Vector, b: Vector) -> None:
        self._cones, self._a, self._b = cones, a, b
        a_size, b_size = np.sqrt(cones.det(a)), np.sqrt(cones.det(b))
        a, b = cones.times(1 / a_size, a), cones.times(1 / b_size, b)
        self._p = cones.times(1 / np.sqrt(2 + 2 * cones.dots(a, b)), a + cones.reflect(b))
        self.p0, self.p1 = cones.split(self._p)
        self.eta_squared = a_size / b_size
        self.stretch = 1 + 2 * cones.groups.dots(self.p1, self.p1)

    def rhs(self, product: float, predictor: tuple[Vector, Vector] | None) -> Vector:
        """For a'b = `product` in each cone, with the second-order term of a predictor (da, db)."""
        cones, p = self._cones, self._p
        rhs = cones.times(product / cones.det(self._b), cones.reflect(self._b)) - self._a
        if predictor is not None:
            da, db = cones.boost(cones.reflect(p), predictor[0]), cones.boost(p, predictor[1])
            rhs -= cones.boost(p, cones.divide(cones.multiply(da, db), cones.boost(p, self._b)))
        return rhs
