"""Stronger bounds for the cells that the relaxation hardly uses.

At the solution, the dual point gives every cell with a positive share the same bound. To tell
such cells apart takes a relaxation with the cell fixed.
"""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.reduction import usable
from matfree_ipm.qap.sdp.splitting import Splitting
from matfree_ipm.qap.sdp.subproblem import Parent, Subproblem, with_cell
from matfree_ipm.qap.symmetry import orbits
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Matrix

# Probing takes at most about this share of the steps of the solve.
SHARE = 0.25


def probe(solved: Splitting, bounds: Matrix, cost: float, budget: Budget) -> None:
    """Raise `bounds` above a permutation's `cost`, cell by cell, until that fails for one."""
    lifted, instance, steps = solved.lifted, solved.lifted.instance, SHARE * solved.steps
    parent = Parent(np.flatnonzero(instance.allowed), solved.start())
    facilities, locations = orbits(instance)
    for cell in np.argsort(solved.shares):
        i, j = lifted.facilities[cell], lifted.locations[cell]
        if bounds[i, j] > cost:
            continue
        part = Subproblem(instance, usable(with_cell(instance.allowed, i, j)), parent)
        for _ in part.steps(lambda: cost):
            if (steps := steps - 1) < 0 or budget.seconds_left < 0:
                break
        alike = np.ix_(facilities == facilities[i], locations == locations[j])
        bounds[alike] = np.maximum(bounds[alike], part.bound)
        if not part.bound > cost:
            return
