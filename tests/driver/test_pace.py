"""The forecast that hands a first-order method over."""

import numpy as np
import pylops
import pytest

import matfree_ipm as mf
from matfree_ipm.driver.methods.hand_over import interior_point_cost
from matfree_ipm.driver.methods.pace import Pace, Patience
from matfree_ipm.driver.state.context import Context
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime.space import Space


def pace_of(errors, patience):
    pace = Pace(patience)
    for error in errors:
        pace.note(25, error)
    return pace


@pytest.mark.parametrize(("patience", "reaches"), [(95, False), (105, True)])
def test_a_steady_rate_is_extrapolated(patience, reaches):
    assert pace_of([1e-1, 1e-2, 1e-3, 1e-4], patience).will_reach(1e-8) == reaches


def test_a_fast_beginning_does_not_excuse_a_standstill():
    errors = [1.0, 1e-2, 1e-4, 1e-4, 1e-4, 1e-4]
    assert pace_of(errors[:4], 400).will_reach(1e-6) and not pace_of(errors, 400).will_reach(1e-6)


def test_a_method_is_not_judged_too_early():
    assert pace_of([1.0] * 2, 100).will_reach(1e-6) and pace_of([1.0] * 3, 1000).will_reach(1e-6)
    assert not pace_of([1.0] * 4, 1000).will_reach(1e-6)


def test_a_next_batch_beyond_the_patience_is_not_begun():
    assert not pace_of([1e-1, 1e-3, 1e-5], 400).will_reach(1e-6, least_steps=500)


def test_more_patience_is_asked_for_once_and_only_when_it_decides():
    asked = []
    pace = Pace(100, lambda: asked.append(pace.steps) or Patience(1000, grace=150))
    verdicts = []
    for error in [1.0] * 7:
        pace.note(25, error)
        verdicts.append(pace.will_reach(1e-6))
    assert asked == [75] and verdicts == [True] * 5 + [False] * 2


def cost_of(C):
    problem = mf.Problem(C=C, d=np.ones(C.shape[0]), l1=1.0)
    context = Context(problem, Settings(), Space())
    return interior_point_cost(context.model, context.budget).steps


def test_the_interior_point_method_is_dear_only_on_a_flat_spectrum_that_it_cannot_factor(rng):
    n, t = 4096, np.linspace(0, 5, 300)
    assert cost_of(mf.operators.SubsampledDCT(n, rng.permutation(n)[: n // 4])) > 2500
    assert cost_of(mf.operators.Laplace(t, t)) < 100
    assert cost_of(pylops.Laplacian((64, 64))) == 0
    assert cost_of(rng.standard_normal((50, n))) < 100


def test_a_small_weight_on_a_flat_spectrum_is_not_handed_over(rng):
    n = 4096
    rows = mf.operators.SubsampledDCT(n, rng.permutation(n)[: n // 4])
    C = pylops.Diagonal(rng.uniform(0.7, 1, n // 4)) @ rows
    d = C @ (rng.random(n) < 0.04).astype(float) + 0.01 * rng.standard_normal(n // 4)
    result = mf.least_squares(C, d, l1=1e-3 * np.abs(C.H @ d).max())
    assert result.status == "optimal" and result.history[-1].phase == "first order"
    assert result.iterations < result.products / 100  # most rounds go unchecked
