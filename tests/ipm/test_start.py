"""Starting points are interior, central, and in the units of the problem."""

from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

from matfree_ipm.ipm.iterate import Units
from matfree_ipm.ipm.loop import interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.start import centred, cold_start, loose_threshold, warm_start
from matfree_ipm.terms.barriers.orthant import Orthant
from tests import planted
from tests.ipm import forms
from tests.ipm.forms import KINDS, N, form_and_system, keywords_of, started


def products(iterate):
    """Of each pair of numbers, and the mean of those of each barrier with cones."""
    return np.concatenate(
        [
            it.t * it.z if isinstance(it, Orthant) else [it.t @ it.z / it.degree]
            for it in iterate.barriers
        ]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_a_cold_start_is_interior_and_central(kind, seed):
    iterate, _ = started(kind, seed)
    assert forms.is_interior(iterate)
    assert (iterate.form.lower < iterate.v).all() and (iterate.v < iterate.form.upper).all()
    assert (
        0.1 < products(iterate).min() / iterate.mu() <= products(iterate).max() / iterate.mu() < 10
    )


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_gradient_every_product_is_mu(kind):
    form, _ = form_and_system(keywords_of(kind))
    v, y = np.zeros(form.c.size), np.zeros(form.b.size)
    iterate = centred(form, v, y, np.zeros(v.size), 0.37, 0.2, Units(1.0, 1.0))
    assert_allclose(products(iterate), 0.37)


def test_without_bounds_a_cold_start_is_the_least_squares_estimate():
    given = keywords_of("standard LP") | {"lower": -np.inf}
    iterate, inverse = cold_start(*form_and_system(given)), np.linalg.pinv(given["A"])
    assert_allclose(iterate.x, inverse @ given["b"], atol=0.02 * norm(iterate.x))
    assert_allclose(iterate.y, inverse.T @ given["c"], atol=0.02 * norm(iterate.y))


@pytest.mark.parametrize(("length", "cost"), [(1e-5, 1.0), (1.0, 1e7), (1e4, 1e-6)])
@pytest.mark.parametrize("kind", ["standard LP", "general LP", "QP"])
def test_a_cold_start_scales_with_the_units(kind, length, cost):
    given = keywords_of(kind)
    if "b" in given:
        given |= dict.fromkeys(("row_lower", "row_upper"), given.pop("b"))
    other = planted.rescaled(given, rows=length, columns=1 / length, objective=cost)
    plain, scaled = cold_start(*form_and_system(given)), cold_start(*form_and_system(other))
    assert_allclose(scaled.v / length, plain.v, rtol=1e-4, atol=1e-6)
    assert_allclose(scaled.y * length / cost, plain.y, rtol=1e-4, atol=1e-6)
    assert scaled.mu() == pytest.approx(cost * plain.mu(), rel=1e-4)


def test_a_placeholder_bound_sets_no_scale():
    given = keywords_of("standard LP")
    form, newton = form_and_system(given | {"upper": np.where(np.arange(N) < 3, 1e12, np.inf)})
    plain, _ = started("standard LP")
    assert loose_threshold(form) == 1e12 and loose_threshold(plain.form) == np.inf
    assert_allclose(cold_start(form, newton).units, plain.units, rtol=0.5)


@pytest.mark.parametrize("distance", [1e-2, 1e-6])
@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_start_is_as_far_from_the_optimum_as_asked(kind, distance):
    optimum, newton = started(kind)
    steps = islice(interior_point(optimum, newton, Parameters()), 40)
    assert any(progress.mu < 1e-9 for progress in steps)
    x, y, u = optimum.x.copy(), optimum.row_multipliers(), optimum.subgradients()
    iterate = warm_start(optimum.form, x, y, u, distance)
    assert forms.is_interior(iterate) and np.array_equal(x, optimum.x)
    assert norm(iterate.x - x) <= 3 * np.sqrt(distance) * norm(x)
    assert distance / 10 < iterate.residuals().complementarity < 10 * np.sqrt(distance)


def test_the_origin_is_no_warm_start():
    form, _ = form_and_system(keywords_of("standard LP"))
    assert warm_start(form, np.zeros(N), None, None, 1e-2) is None
