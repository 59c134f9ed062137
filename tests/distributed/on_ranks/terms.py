"""Each term on distributed operators, against the same problem in one process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm import terms
from tests.distributed.on_ranks import parts
from tests.distributed.on_ranks.parts import LAST, RANK, scattered
from tests.distributed.on_ranks.solves import assert_same


def compare(make, rng, empty=None, **settings):
    """`make(op, vector)` states a term, where `vector` divides an array or leaves it."""
    C, D = rng.random((12, 6)), rng.random((9, 6))
    rest = {"d": C @ rng.random(6), "lower": 0, "l2": 0.1, "tol": 1e-7}
    serial = mf.least_squares(C, terms=[make(D, np.asarray)], **rest)
    for vector in (np.asarray, scattered):
        term = make(parts.by_rows(D, empty), vector)
        assert_same(mf.least_squares(parts.by_columns(C), terms=[term], **rest | settings), serial)


def check_sums_over_entries(rng):
    w, t = rng.random(9) + 0.1, 3 * rng.random(9)
    compare(lambda op, v: terms.L1(v(w), op, v(t)), rng, LAST)
    compare(lambda op, v: terms.L2(v(w), op, v(t)), rng)
    compare(lambda op, v: terms.Huber(1, op, v(t), delta=v(w)), rng, 0)
    compare(lambda op, v: terms.Poisson(op, v(t.round()), 0.1), rng, 0)
    compare(lambda op, v: terms.Logistic(op, v(np.where(t > np.median(t), 1.0, -1.0))), rng, 0)


def check_groups_on_one_rank_and_across_ranks(rng):
    t, alone, across = rng.random(9), np.arange(9.0)[::-1], np.arange(9.0) % 3
    within = np.searchsorted(parts.cuts(9), np.arange(9), side="right").astype(float)
    compare(lambda op, v: terms.L21(v(0.2 + within), op, t, groups=v(within)), rng, rank=2)
    compare(lambda op, v: terms.L21([1, 0.5, 2], op, t, groups=across), rng, rank=2)
    compare(lambda op, v: terms.L21(0.1 + alone, op, t, groups=alone), rng)


def check_terms_that_tie_all_rows(rng):
    t = rng.random(9)
    compare(lambda op, v: terms.Linf(2, op, v(t)), rng)
    compare(lambda op, v: terms.EuclideanBall(2.0, op, v(t)), rng, 0, rank=2)
    compare(lambda op, v: terms.L1Ball(4.0, op, v(t)), rng, polish=True)


def check_terms_of_x_itself(rng):
    t = rng.random(6) * (np.arange(6) > 3)
    compare(lambda op, v: terms.L1(0.5, None, v(t)), rng)
    compare(lambda op, v: terms.L1(v(t)), rng)
    compare(lambda op, v: terms.L1Ball(1.0), rng)
    compare(lambda op, v: terms.L21([1, 2], groups=np.arange(6) % 2), rng)


def check_total_variation(rng):
    noisy, weight = rng.random((7, 4)), 0.05 + 0.1 * rng.random((7, 4))
    for isotropic in (True, False):
        tv = terms.TV(weight, noisy.shape, isotropic)
        results = (
            mf.solve(mf.Problem(terms=[terms.L2(1, None, target), tv]))
            for target in (scattered(noisy.ravel()), noisy)
        )
        assert_same(*results)


def check_total_variation_with_fewer_slabs_than_ranks(rng):
    for dims in ((1, 5), (2, 2, 3), (9,)):
        noisy, tv = rng.random(dims), terms.TV(0.1 * rng.random((len(dims), *dims)), dims, False)
        fits = (terms.L2(1, None, target) for target in (scattered(noisy.ravel(), 0), noisy))
        assert_same(*(mf.solve(mf.Problem(terms=[fit, tv])) for fit in fits))


def check_robust_losses_and_d(rng):
    C, d, D = rng.standard_normal((14, 8)), rng.standard_normal(14), np.diff(np.eye(8), axis=0)
    difference = parts.by_rows(D)
    for loss in ("l1", "linf"):
        rest = {"loss": loss, "l1_D": 0.3, "l2": 0.1, "tol": 1e-7}
        result = mf.least_squares(parts.by_rows(C), scattered(d), D=difference, **rest)
        assert_same(result, mf.least_squares(C, d, D=D, **rest))


def check_a_ball_out_of_reach_is_proved_so(rng):
    D = parts.by_rows(rng.random((9, 4)))
    result = mf.solve(mf.Problem(terms=[terms.EuclideanBall(1, D, -1)], c=np.ones(4), lower=0))
    assert result.status == "infeasible", result.message


def check_a_warm_start_keeps_the_subgradients(rng):
    term = terms.L1(1, parts.by_rows(rng.random((9, 4))), rng.random(9))
    first = mf.solve(problem := mf.Problem(terms=[term], l2=0.1))
    again = mf.solve(problem, warm_start=first)
    assert again.status == "optimal" and again.iterations < first.iterations
    assert_allclose(again.objective, first.objective, rtol=1e-5)


def check_what_cannot_be_divided_is_refused_everywhere(rng):
    class Mine(terms.L1):
        pass

    C = parts.by_columns(rng.random((5, 6)))
    for term, error, reason in (
        (Mine(1), TypeError, "a term of your own"),
        (terms.L1(1, np.eye(6)), TypeError, "must be a pylops-mpi operator"),
        (terms.TV(1, (2, 4)), ValueError, "equally many columns"),
        (terms.TV(1, (2, 3), axes=0), TypeError, "has axes"),
        (terms.TV(1, 5, op=C), TypeError, "has an op"),
        (terms.L1Ball(1 + RANK), ValueError, "same on every rank"),
        (terms.L1(scattered(np.r_[np.ones(5), -1])), ValueError, f"negative.*rank {LAST}"),
    ):
        with pytest.raises(error, match=reason):
            mf.Problem(C=C, terms=[term])
