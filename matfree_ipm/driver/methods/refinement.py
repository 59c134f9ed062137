"""From the rough ray of an iterate to one that holds to rounding, entry by entry."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from matfree_ipm.model.settings import Settings
from matfree_ipm.newton.options import Rows, newton_system
from matfree_ipm.newton.system import Blocks, Tolerance
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.rays import Cone
from matfree_ipm.verify.sizes import summand_sizes
from matfree_operators.algebra.compose import scaled, selected
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal

# A vector that misses the cone by more than this share of its norm is no ray yet.
MOST_ERROR = 1e-3
# After a failure, the next vector must be this much closer.
RETRY = 0.1
# The projections for one guess of the support, and the share of the error that each may leave.
ROUNDS, REDUCTION = 12, 1e-6
# Keeps the projection's matrix definite where its equations depend on each other.
# `_is_isolated` relies on what the first leaves, and the second is as small as rounding allows.
BOUNDARY_REGULARIZATION, INSIDE_REGULARIZATION = 1e-11, 1e-14
# An entry that a projection shrinks to this share of itself was on its way to zero.
VANISHED = 1e-3
# The relative disturbance in `_is_isolated`. Along singular values from 1e-9 to 1e-6 it leaves an
# error above rounding, which no projection removes.
DISTURBANCE = 1e-5

# From an image, the sizes of its terms and its rounding, it marks the tight entries in place. It
# returns the change that these need, which is zero if there is no hope, or None if all is well.
Aim = Callable[[Vector, Vector, Vector, np.ndarray], Vector | None]


class Refinement:
    """Turns a rough ray into a member of a cone, by least-squares projections.

    The entries that should be zero are guessed from their size. The others then change by the least
    relative amounts that mend the violated entries of the image.
    """

    def __init__(
        self,
        cone: Cone,
        epsilon: float,
        settings: Settings,
        budget: Budget,
        reads_sparse: bool = False,
    ) -> None:
        self._cone, self._epsilon, self._budget, self._space = cone, epsilon, budget, cone.space
        # The user's choices were made for the Newton matrix, which has another shape.
        self._settings = replace(settings, linear_solver="auto", preconditioner="auto", rank="auto")
        self._most_error, self._reads_sparse = MOST_ERROR, reads_sparse

    def exact(
        self, rough: Vector, promising: Callable[[Vector, Vector], bool] = lambda v, image: True
    ) -> Iterator[Vector]:
        """Members of the cone near `rough`, from each guess that with its image is `promising`."""
        cone, space = self._cone, self._space
        v = np.clip(rough, *cone.signs)
        if not 0 < (largest := space.largest(v)) < math.inf:
            return
        v /= largest
        error = space.norm(cone.miss(cone.op.matvec(v))) / space.norm(v)
        if not error <= self._most_error:
            return
        noise, counts = max(error, self._epsilon), set()
        for least in (noise**0.5, noise**0.25, noise, 0.0):
            guess = np.where(np.abs(v) > least, v, 0.0)
            if (count := space.count(int(np.count_nonzero(guess)))) in counts:
                continue
            counts.add(count)
            if promising(guess, cone.op.matvec(guess)):
                self._most_error = RETRY * noise
                if (ray := self._refined(guess)) is not None:
                    yield ray

    def _refined(self, guess: Vector) -> Vector | None:
        """A ray on the cone's boundary that is isolated, or else one that is strictly inside.

        The second holds in exact arithmetic, and so may be as ill-conditioned as it likes.
        """
        ray = self._projected(guess, self._onto_boundary, BOUNDARY_REGULARIZATION)
        if ray is not None and self._is_isolated(ray):
            return ray
        return self._projected(guess if ray is None else ray, self._inside, INSIDE_REGULARIZATION)

    def _is_isolated(self, ray: Vector) -> bool:
        """Whether a disturbed ray can be projected back.

        Singular values that fall steadily to rounding, as a Hilbert matrix's do, give a vector that
        looks like a ray, though the solution is merely large. The disturbance stays in the others.
        """
        disturbed = ray * (1 + DISTURBANCE * self._space.signs(ray.size))
        return self._projected(disturbed, self._onto_boundary, BOUNDARY_REGULARIZATION) is not None

    def _projected(self, v: Vector, aim: Aim, regularization: float) -> Vector | None:
        """None once the projections stop gaining. An entry of the image stays tight once it is."""
        cone, space = self._cone, self._space
        tight, last_count, last_error = np.zeros(cone.op.shape[0], bool), 0, math.inf
        for _ in range(ROUNDS):
            image, sizes = cone.op.matvec(v), summand_sizes(cone.op, v, space)
            change = aim(image, sizes, cone.rounding(v, image, self._epsilon), tight)
            if change is None:
                return v
            rows = tight & (sizes > 0)
            count, error = space.count(int(rows.sum())), space.norm(change[rows] / sizes[rows])
            if not error or (count == last_count and error > last_error / 2):
                return None
            last_count, last_error = count, error
            try:
                factors = self._factors(v, change, sizes, rows, regularization)
            except FloatingPointError:
                return None
            v = np.clip(np.where(np.abs(factors) > VANISHED, v * factors, 0.0), *cone.signs)
            if not VANISHED < space.largest(v) < math.inf:
                return None
        return None

    def _onto_boundary(
        self, image: Vector, sizes: Vector, rounding: Vector, tight: np.ndarray
    ) -> Vector | None:
        """The entries that miss, or nearly do, are to be zero."""
        tight |= (self._cone.miss(image) != 0) | (np.abs(image) < VANISHED**2 * sizes)
        # With a margin, since the check will round differently.
        return -image if self._space.any((tight & (np.abs(image) > rounding / 4)).any()) else None

    def _inside(
        self, image: Vector, sizes: Vector, rounding: Vector, tight: np.ndarray
    ) -> Vector | None:
        """Every entry is to clear its side by more than its rounding."""
        (lower, upper), space = self._cone.image, self._space
        if space.any(((lower == upper) & (sizes > 0)).any()):  # an equation leaves no inside
            return np.zeros(image.size)
        inward = 1.0 * np.isinf(upper) - np.isinf(lower)
        lack = np.abs(self._cone.miss(image - inward * rounding))
        if not space.any(lack.any()):
            return None
        tight |= lack > 0
        rows = tight & (sizes > 0)
        depth = 2 * space.largest((lack + rounding)[rows] / sizes[rows])
        if depth > MOST_ERROR:  # so deep a push would throw other entries out
            return np.zeros(image.size)
        return inward * np.maximum(depth * sizes - inward * image, 0.0)

    def _factors(
        self, v: Vector, change: Vector, sizes: Vector, tight: np.ndarray, regularization: float
    ) -> Vector:
        """The f nearest to 1 for which the tight entries of op (f ∘ v) make this change."""
        space, rows, columns = self._space, np.flatnonzero(tight), np.flatnonzero(v)
        K = scaled(selected(self._cone.op, rows, columns), 1 / sizes[rows], v[columns])
        counts = Rows(space.count(rows.size), 0, 0, space.count(columns.size))
        knowledge = Knowledge(reads_sparse=self._reads_sparse)
        blocks = Blocks(K, knowledge=knowledge, safe_pivots=np.arange(sum(K.shape)) < columns.size)
        system = newton_system(blocks, counts, self._settings, self._budget)
        H, D = np.ones(columns.size), np.full(rows.size, regularization)
        system.update(BlockDiagonal(H), BlockDiagonal(D))
        errors = change[rows] / sizes[rows]
        target = REDUCTION * space.norm(errors)
        factors = np.ones(v.size)
        factors[columns] += system.solve(
            np.zeros(columns.size), errors, Tolerance(target, target)
        ).dx
        return factors
