"""The weighted 1-norm."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_ipm.terms.term import Reformulation, Variables


class L1(SumOfNorms):
    """Σ weight |r| for r = op x − target, with the modulus where r is complex.

    `weight` is a scalar, or one for each entry of r.
    """

    def __init__(self, weight: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        self.weight = self.weights(weight)

    def reformulate(self, variables: Variables) -> Reformulation:
        """|r| is linear where its sign is fixed."""
        barrier = variables.norms(np.where(variables.sign == 0, self.weight, 0.0))
        return Reformulation(barrier, cost=variables.sign * self.weight)
