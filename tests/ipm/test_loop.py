"""The iteration, against the optimality conditions written with dense matrices."""

import copy
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from matfree_ipm.ipm.loop import interior_point
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.terms.barriers.orthant import Orthant
from tests.ipm import forms
from tests.ipm.forms import KINDS, N, dense, started


def matrices(form):
    """The rows' matrix in v = (x, s), and the Hessian of the quadratic parts."""
    rows = np.hstack([dense(form.K), -np.eye(form.b.size)[:, form.slack_rows]])
    hessian = np.zeros((form.c.size, form.c.size))
    if form.Q is not None:
        hessian[:N, :N] = dense(form.Q.op)
    return rows, hessian


def barrier_gradient(iterate, multipliers):
    gradient = np.zeros(iterate.v.size)
    for barrier, z in zip(map(copy.copy, iterate.barriers), multipliers, strict=True):
        barrier.z = z
        barrier.add_gradient(gradient)
    return gradient


@pytest.mark.parametrize("kind", KINDS)
def test_the_residuals_are_those_of_the_optimality_conditions(kind):
    iterate, _ = started(kind)
    form, v, y, found = iterate.form, iterate.v, iterate.y, iterate.residuals()
    rows, hessian = matrices(form)
    gradient = form.c + hessian @ v - rows.T @ y
    gradient += barrier_gradient(iterate, [it.z for it in iterate.barriers])
    if kind == "logarithms":
        gradient += forms.keywords_of(kind)["separable"](v)[1]
    assert_allclose(found.gradient, gradient, atol=1e-10)
    assert_allclose(found.rows, form.b - rows @ v - form.E * y, atol=1e-10)


@pytest.mark.parametrize("linear_solver", ["direct", "cg", "minres"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_direction_solves_the_linearized_equations(kind, linear_solver):
    iterate, newton = started(kind, linear_solver=linear_solver)
    form, residuals, target = iterate.form, iterate.residuals(), 0.3 * iterate.mu()
    rho, delta = 1e-2, 1e-3
    _, direction = forms.newton_direction(iterate, newton, target, rho, delta)
    dv, dy, (rows, hessian) = direction.dv, direction.step.dy, matrices(form)
    pairs = list(zip(iterate.barriers, direction.pair_steps, strict=True))

    assert_allclose(rows @ dv + (form.E + delta * form.is_hard) * dy, residuals.rows, atol=1e-6)

    change = hessian @ dv + rho * dv * (np.arange(dv.size) < N) - rows.T @ dy
    change += barrier_gradient(iterate, [it.z + step.dz for it, step in pairs])
    change -= barrier_gradient(iterate, [it.z for it, _ in pairs])
    if iterate.smooth:
        change += iterate.smooth.curvature * dv
    assert_allclose(change, -residuals.gradient, atol=1e-6)

    for it, (dt, dz) in pairs:
        products = it.t * it.z + it.z * dt + it.t * dz
        assert products.sum() == pytest.approx(it.degree * target)
        if isinstance(it, Orthant):
            assert_allclose(products, target)


@pytest.mark.parametrize("linear_solver", ["direct", "cg"])
@pytest.mark.parametrize("kind", KINDS)
def test_iterates_stay_interior_and_converge(kind, linear_solver):
    iterate, newton = started(kind, linear_solver=linear_solver)
    form = iterate.form
    for progress in islice(interior_point(iterate, newton, Parameters()), 60):
        assert forms.is_interior(iterate) and 0 < progress.length <= 1
        assert (form.lower < iterate.v).all() and (iterate.v < form.upper).all()
        assert progress.mu == iterate.mu()
        if (error := max(progress.primal, progress.dual, progress.complementarity)) < 1e-6:
            break
    assert error < 1e-6


@pytest.mark.parametrize("kind", ["standard LP", "general LP", "QP", "lasso", "cones"])
def test_residuals_fall_as_the_step_length_says(kind):
    """An LP has two lengths, of which the shorter is reported."""
    iterate, newton = started(kind)
    steps = interior_point(iterate, newton, Parameters())
    for _ in range(3):
        before, length, after = iterate.residuals(), next(steps).length, iterate.residuals()
        for old, new in ((before.rows, after.rows), (before.gradient, after.gradient)):
            if iterate.form.is_linear:
                assert norm(new) <= (1 - length) * norm(old) + 1e-5
            else:
                assert_allclose(new, (1 - length) * old, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_with_a_factor_an_lp_is_solved_in_few_iterations(seed):
    given, (iterate, newton) = forms.keywords_of("standard LP", seed), started("standard LP", seed)
    *_, last = islice(interior_point(iterate, newton, Parameters()), 8)
    assert last.mu < 1e-8
    assert_allclose(iterate.x, linprog(given["c"], A_eq=given["A"], b_eq=given["b"]).x, atol=1e-5)


def test_a_dual_step_cuts_the_dual_residual_and_leaves_the_products():
    iterate, newton = started("lasso")
    parameters = Parameters()
    steps = interior_point(iterate, newton, parameters)
    list(islice(steps, 2))
    iterate.y += 1e-4
    before, mu, parameters.dual_gain = iterate.residuals(), iterate.mu(), 100.0
    assert next(steps).length == 1
    assert iterate.residuals().dual <= before.dual / 100
    assert iterate.mu() == pytest.approx(mu, rel=1e-2)
