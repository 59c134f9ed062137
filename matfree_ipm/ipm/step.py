"""How far to go along a direction, and correctors that let the step be longer."""

from __future__ import annotations

import numpy as np

from matfree_ipm.ipm.iterate import Direction, Iterate
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.newton.system import Tolerance
from matfree_ipm.terms.barriers.barrier import Lengths

# A centrality corrector aims at a step this much longer, and must gain a tenth of that.
AMBITION = 0.2
# Halving a step this often leaves nothing of it.
MAX_HALVINGS = 50
# Lengths tried between the ratio test's and 1.
TRIALS = 12
# Bending may add this share to the complementarity products, for each unit of length.
MOST_RISE = 0.3


def ratio_test(iterate: Iterate, direction: Direction, keep: float = 0.0) -> Lengths:
    """The ratio test. Curvature ties the primal step to the dual one."""
    primal, dual = (min(1.0, (1 - keep) * length) for length in direction.longest)
    return Lengths(primal, dual) if iterate.form.is_linear else Lengths(*[min(primal, dual)] * 2)


def clipped_lengths(
    iterate: Iterate, direction: Direction, allowed: Tolerance, keep: float
) -> Lengths:
    """The longest lengths at which stopping single variables short of their boundary does no more
    harm than is `allowed`.

    The ratio test lets the worst of a million variables hold all the others back. Where solves are
    inexact anyway, a residual of the same size is better spent on ignoring it.
    """
    form, straight = iterate.form, ratio_test(iterate, direction, keep)
    if min(straight) == 1 or not allowed.rows:
        return straight
    trials = np.linspace(straight, 1.0, TRIALS + 1, axis=1)[:, 1:].copy()
    pair_steps = zip(iterate.barriers, direction.pair_steps, strict=True)
    harm = np.sum(
        [barrier.overshoot(pair_step, trials, keep) for barrier, pair_step in pair_steps], axis=0
    )
    squares, rise = form.space.sum_array(harm)
    primal = min(allowed.rows, allowed.columns / form.curvature if form.curvature else np.inf)
    fine = squares <= np.square([[primal], [allowed.columns]])
    fine &= rise <= MOST_RISE * trials * iterate.degree * iterate.mu()
    lengths = np.where(fine, trials, np.array(straight)[:, None]).max(axis=1)
    return Lengths(*lengths) if form.is_linear else Lengths(*[lengths.min()] * 2)


def recentred(
    iterate: Iterate,
    equations: Linearization,
    direction: Direction,
    target: float,
    tolerance: Tolerance,
    attempts: int,
) -> Direction:
    """Gondzio's (1996) multiple centrality correctors."""
    for _ in range(attempts):
        lengths = ratio_test(iterate, direction)
        if min(lengths) > 1 - AMBITION / 2:
            break
        trial = Lengths(*(min(1.0, 1.5 * length + AMBITION) for length in lengths))
        centrings = [
            barrier.recentre(centring, pair_step, trial, target)
            for barrier, centring, pair_step in zip(
                iterate.barriers, direction.centrings, direction.pair_steps, strict=True
            )
        ]
        corrected = equations.direction(centrings, tolerance, direction.step)
        gained = ratio_test(iterate, corrected)
        if sum(gained) < 1.01 * sum(lengths) or min(gained) < 0.9 * min(lengths):
            break
        direction = corrected
        if sum(gained) < sum(lengths) + AMBITION / 10:
            break
    return direction


def safeguarded(
    iterate: Iterate, equations: Linearization, direction: Direction, lengths: Lengths, keep: float
) -> Lengths:
    """Halve the step until the separable term curves along it at most twice as much as the Newton
    model says. By convexity the step then does not overshoot the minimum along its line by more
    than it gained."""
    form, smooth = iterate.form, iterate.form.model.smooth
    if smooth is None:
        return lengths
    dx, alpha = direction.step.dx, lengths.primal
    _, gradient, curvature = smooth.evaluate(iterate.x)
    allowed = form.space.dot(dx, (equations.H[: form.n] + curvature) * dx)
    for _ in range(MAX_HALVINGS):
        trial = iterate.x + iterate.clipped_step(direction, alpha, keep)[: form.n]
        if form.space.dot(dx, smooth.evaluate(trial)[1] - gradient) <= alpha * allowed:
            break
        alpha /= 2
    return Lengths(alpha, alpha)
