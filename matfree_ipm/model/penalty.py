"""The terms that act on each unknown alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.separable import SeparableTerm
from matfree_ipm.terms import L1, L2, Term
from matfree_operators.base import Indices, Vector


class Penalty(NamedTuple):
    """The sum Σ l1 |x| + l2 x²/2 + smooth(x) of all such terms. Absent parts are None.

    With the bounds they have a diagonal Hessian and a conjugate in closed form, so unlike other
    terms they need no multipliers. The weights of a complex unknown stand twice.
    """

    l1: Vector | None = None
    l2: Vector | None = None
    smooth: SeparableTerm | None = None

    def terms(self, paired: bool) -> list[Term]:
        weights = (L1, self.l1), (L2, self.l2)
        found = [kind(weight[:: 1 + paired]) for kind, weight in weights if weight is not None]
        return [*found, self.smooth] if self.smooth else list(found)

    @property
    def slope(self) -> Any:
        """As in `Term`."""
        return 0.0 if self.l1 is None else self.l1

    @property
    def curvature(self) -> Any:
        return 0.0 if self.l2 is None else self.l2

    @property
    def is_coercive(self) -> Any:
        """For each unknown, whether l1 or l2 can take up a gradient."""
        return self.slope + self.curvature > 0

    def substituted(self, keep: Indices | slice, scales: Any, fixed: Vector) -> Penalty:
        """In the variables s with x[keep] = scales ∘ s. The other entries are those of `fixed`."""
        return Penalty(
            None if self.l1 is None else self.l1[keep] * scales,
            None if self.l2 is None else self.l2[keep] * np.square(scales),
            self.smooth and self.smooth.substituted(keep, scales, fixed),
        )
