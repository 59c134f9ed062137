"""The vector passes of the outer loop, against the equations that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm.terms.barriers import absolute, barrier, bounds, orthant

N, K = 23, 13


@pytest.fixture
def index(rng):
    return np.sort(rng.choice(N, K, replace=False))


def spread(index, values):
    return np.bincount(index, values, minlength=N)


def test_centring_rhs(rng):
    t, z, dt, dz = rng.standard_normal((4, N))
    orthant.centring_rhs(0.3, t, z, dt, dz, out := np.empty(N))
    assert_allclose(out, 0.3 - t * z - dt * dz)
    orthant.centring_rhs(0.3, t, z, np.empty(0), np.empty(0), out)
    assert_allclose(out, 0.3 - t * z)


def test_stepped_dot(rng):
    t, z, dt, dz = rng.standard_normal((4, N))
    expected = (t + 0.3 * dt) @ (z + 0.7 * dz)
    assert barrier.stepped_dot(t, z, dt, dz, 0.3, 0.7) == pytest.approx(expected)


def test_longest_step(rng):
    t, dt = 10 ** rng.uniform(-12, 3, N), rng.standard_normal(N)
    assert orthant.longest_step(t, dt) == pytest.approx((-t / dt)[dt < 0].min(), abs=0)
    assert orthant.longest_step(t, np.abs(dt)) > 1e20


def test_scatters(rng, index):
    (top, t), out = rng.random((2, K)), np.ones(N)
    bounds.scatter_add(index, -2.0, top, out)
    bounds.scatter_quotient(index, 3.0, top, t, out)
    assert_allclose(out, 1 + spread(index, -2 * top + 3 * top / t))


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_recover_bounds(rng, index, sign):
    (t, z, centring), dv = rng.random((3, K)), rng.standard_normal(N)
    dt, dz = bounds.recover_bounds(index, sign, t, z, centring, dv)
    assert_allclose(dt, sign * dv[index])
    assert_allclose(z * dt + t * dz, centring)


def test_add_subgradient(rng, index):
    weights, u, gradient = np.ones(K), rng.uniform(-1, 1, K), np.ones(N)
    absolute.add_subgradient(index, np.r_[weights - u, weights + u], gradient)
    assert_allclose(gradient, 1 + spread(index, u))


def test_the_absolute_value_eliminates_its_two_parts(rng, index):
    """The step keeps x = p − q, meets its centring, and changes the subgradient by H dx − rhs."""
    t, z = 10 ** rng.uniform(-3, 1, (2, 2 * K))
    centring, dv, H, rhs = rng.standard_normal(2 * K), rng.standard_normal(N), *np.zeros((2, N))
    curvature = absolute.absolute_curvature(index, t, z, H)
    absolute.absolute_rhs(index, z, curvature, centring, rhs)
    dt, dz = absolute.recover_absolute(index, t, z, curvature, centring, dv)
    assert_allclose(H, spread(index, 1 / (t / z).reshape(2, K).sum(axis=0)))
    assert_allclose(dt[:K] - dt[K:], dv[index])
    assert_allclose(z * dt + t * dz, centring)
    assert_allclose(dz[:K], -dz[K:])
    assert_allclose(spread(index, dz[K:]), H * dv - rhs)
