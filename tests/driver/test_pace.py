"""The forecast that hands a first-order method over."""

import pytest

from matfree_ipm.driver.methods.pace import Pace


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
