"""Where a step aims, how far to go along it, and correctors that let the step be longer."""

from __future__ import annotations

import numpy as np

from matfree_ipm.ipm.form import Smooth
from matfree_ipm.ipm.iterate import Direction, Iterate
from matfree_ipm.ipm.linearization import Linearization
from matfree_ipm.newton.system import Tolerance
from matfree_ipm.terms.barriers.barrier import Lengths
from matfree_operators.structured.block_diagonal import BlockDiagonal

# A centrality corrector is made for a step this much longer, and must gain a tenth of that
# (Colombo and Gondzio 2008).
TRIAL_INCREASE = 0.2
# It is dropped unless the two lengths together grow by the first factor, and the shorter one
# shrinks by no more than the second.
LEAST_GAIN, MOST_LOSS = 1.01, 0.9
# Halving a step this often leaves nothing of it.
MAX_HALVINGS = 50
# Lengths tried between the ratio test's and 1: one pass over the variables serves them all.
TRIALS = 12
# Clipping may add this share to the complementarity products, for each unit of length.
MOST_RISE = 0.3


def ratio_test(iterate: Iterate, direction: Direction, keep: float = 0.0) -> Lengths:
    """The ratio test. Curvature ties the primal step to the dual one."""
    primal, dual = (min(1.0, (1 - keep) * length) for length in direction.longest)
    return Lengths(primal, dual) if iterate.form.is_linear else Lengths(*[min(primal, dual)] * 2)


def centring_parameter(iterate: Iterate, predictor: Direction, gain: float) -> float:
    """Mehrotra's σ, raised where the solution is far larger than the iterate. μ then grows.

    A feasible iterate's predictor has dt'dz ≥ 0. The further that falls below 0, the more of the
    step goes to outgrowing the residuals. The same sum drives τ in a homogeneous embedding.
    """
    mu, lengths = iterate.mu(), ratio_test(iterate, predictor)
    sigma = min(iterate.mu(predictor, lengths) / mu, 1.0) ** 3
    shortfall = max(-iterate.mu(predictor, Lengths(1.0, 1.0)) / mu, 0.0)
    raised = sigma * (1 + gain * shortfall)
    return raised / max(raised * min(lengths), 1.0)  # a step as long as the predictor's doubles μ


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
    """Gondzio's (1996) multiple centrality correctors. One that falls short is also halved."""
    for _ in range(attempts):
        lengths = ratio_test(iterate, direction)
        if min(lengths) > 1 - TRIAL_INCREASE / 2:
            break
        trial = Lengths(*(min(1.0, 1.5 * length + TRIAL_INCREASE) for length in lengths))
        centrings = [
            barrier.recentre(centring, pair_step, trial, target)
            for barrier, centring, pair_step in zip(
                iterate.barriers, direction.centrings, direction.pair_steps, strict=True
            )
        ]
        corrected = equations.direction(centrings, tolerance, direction.step)
        if sum(ratio_test(iterate, corrected)) < sum(lengths) + TRIAL_INCREASE:
            halfway = equations.midway(direction, corrected)
            corrected = max(corrected, halfway, key=lambda it: sum(ratio_test(iterate, it)))
        gained = ratio_test(iterate, corrected)
        if sum(gained) < LEAST_GAIN * sum(lengths) or min(gained) < MOST_LOSS * min(lengths):
            break
        direction = corrected
        if sum(gained) < sum(lengths) + TRIAL_INCREASE / 10:
            break
    return direction


def safeguarded(
    iterate: Iterate, H: BlockDiagonal, direction: Direction, lengths: Lengths, keep: float
) -> tuple[Lengths, Smooth | None]:
    """The lengths, halved until the smooth terms curve along the step at most twice as much as the
    Newton model says, and their derivatives there.

    By convexity the step then does not overshoot the minimum along its line by more than it gained.
    """
    if (before := iterate.smooth) is None:
        return lengths, None
    form, dv, alpha = iterate.form, direction.dv, lengths.primal
    allowed = form.space.dot(dv, H.times(dv) + before.curvature * dv)
    for halvings in range(MAX_HALVINGS + 1):
        after = form.smooth(iterate.v + iterate.clipped_step(direction, alpha, keep))
        assert after is not None
        rise = form.space.dot(dv, after.gradient - before.gradient)
        if rise <= alpha * allowed or halvings == MAX_HALVINGS:
            break
        alpha /= 2
    return Lengths(alpha, alpha), after
