"""The ratio test, the centrality correctors and the safeguard for smooth terms."""

from itertools import islice

import numpy as np
import pytest

from matfree_ipm.ipm.loop import interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import cold_start
from matfree_ipm.ipm.step import MOST_LOSS, ratio_test, recentred, safeguarded
from matfree_ipm.terms.barriers.barrier import Lengths
from tests.ipm import forms
from tests.ipm.forms import EXACT, KINDS, depth, newton_direction, started


def depths(iterate, direction, lengths):
    """How far inside their cones the primal and the dual variables are after this step."""
    pairs = list(zip(iterate.barriers, direction.pair_steps, strict=True))
    primal = min(depth(it, it.t + lengths.primal * step.dt) for it, step in pairs)
    return primal, min(depth(it, it.z + lengths.dual * step.dz) for it, step in pairs)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_ratio_test_is_tight(kind, seed):
    """Products cannot be negative, so the step towards such a target must meet a boundary."""
    iterate, newton = started(kind, seed)
    _, direction = newton_direction(iterate, newton, target=-iterate.mu())
    lengths = ratio_test(iterate, direction)
    reached = np.array(depths(iterate, direction, lengths))
    assert min(lengths) < 1 and reached.min() == pytest.approx(0, abs=1e-9)
    if iterate.form.is_linear:
        assert ((np.abs(reached) < 1e-9) | (np.array(lengths) == 1)).all()
    else:
        assert lengths.primal == lengths.dual


@pytest.mark.parametrize("kind", ["standard LP", "QP", "lasso"])
def test_the_blocking_variable_keeps_its_share(kind):
    iterate, newton = started(kind)
    _, direction = newton_direction(iterate, newton, target=0.0)
    primal, dual = ratio_test(iterate, direction, keep=0.2)
    shares = [
        min((1 + primal * dt / it.t).min(), (1 + dual * dz / it.z).min())
        for it, (dt, dz) in zip(iterate.barriers, direction.pair_steps, strict=True)
    ]
    assert min(shares) == pytest.approx(0.2)


def test_no_step_is_longer_than_the_newton_step():
    iterate, newton = started("general LP")
    _, direction = newton_direction(iterate, newton, target=0.0)
    assert ratio_test(iterate, direction._replace(longest=Lengths(3.0, 1e30))) == (1, 1)


@pytest.mark.parametrize("kind", ["standard LP", "general LP", "QP", "lasso"])
def test_correctors_never_shorten_a_step_and_often_lengthen_it(kind):
    """The two lengths of an LP count together, and the shorter may give up a little."""
    gains = []
    for seed in range(8):
        iterate, newton = started(kind, seed)
        list(islice(interior_point(iterate, newton, Parameters()), seed % 3))
        target = 0.05 * iterate.mu()
        equations, direction = newton_direction(iterate, newton, target)
        before = ratio_test(iterate, direction)
        after = ratio_test(iterate, recentred(iterate, equations, direction, target, EXACT, 1))
        assert sum(after) >= sum(before) and min(after) >= MOST_LOSS * min(before)
        gains.append(sum(after) / sum(before))
    assert max(gains) > 1.05


def test_a_corrector_that_does_harm_is_dropped():
    iterate, newton = started("standard LP")
    equations, direction = newton_direction(iterate, newton, target=0.0)
    direction = direction._replace(longest=Lengths(0.3, 0.3))
    equations.direction = lambda *_: direction._replace(longest=Lengths(1.0, 0.01))
    assert recentred(iterate, equations, direction, 0.0, EXACT, 2) is direction


@pytest.mark.parametrize("slope", [1.5, 10.0, 300.0])
def test_the_safeguard_bounds_the_curvature_along_the_step(slope):
    """Newton's step on Σ exp(x) − slope x overshoots from 0, the more so the larger the slope."""
    given = {
        "c": np.full(3, -slope),
        "separable": lambda x: (np.exp(x).sum(), np.exp(x), np.exp(x)),
    }
    form, newton = forms.form_and_system(given)
    iterate = cold_start(form, newton)
    equations, direction = newton_direction(iterate, newton, target=0.0)
    lengths, smooth = safeguarded(iterate, equations.H, direction, Lengths(1.0, 1.0), 0.1)
    x, dx, length = iterate.x, direction.dv, lengths.primal

    def excess(length):
        """The mean curvature along the step, over that of the Newton model."""
        return dx @ (np.exp(x + length * dx) - np.exp(x)) / (length * dx @ (np.exp(x) * dx))

    assert lengths.dual == length and (length == 1) == (slope < 2)
    assert excess(length) <= 2 and (length == 1 or excess(2 * length) > 2)
    assert smooth.gradient == pytest.approx(np.exp(x + length * dx))


def test_the_safeguard_leaves_a_problem_without_smooth_terms_alone():
    iterate, newton = started("general LP")
    equations, direction = newton_direction(iterate, newton, target=0.0)
    assert safeguarded(iterate, equations.H, direction, Lengths(0.7, 0.4), 0.1) == (
        (0.7, 0.4),
        None,
    )
