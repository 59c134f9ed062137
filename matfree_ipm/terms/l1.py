"""The weighted 1-norm."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.sum_of_norms import SumOfNorms


class L1(SumOfNorms):
    """The weighted 1-norm Σ weight |r| of r = op x − target, which may be complex.

    Parameters
    ----------
    weight : scalar or array like r
        Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    """

    def __init__(self, weight: Any, op: Any = None, target: Any = 0) -> None:
        super().__init__(op, target)
        self.weight = self.weights(weight)

    def reformulate(self, variables: Variables) -> Reformulation:
        """|r| is linear where its sign is fixed."""
        barrier = variables.norms(np.where(variables.sign == 0, self.weight, 0.0))
        return Reformulation(barrier, cost=variables.sign * self.weight)
