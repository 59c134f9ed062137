"""The kernels of a clipped step, against NumPy."""

import numpy as np
import pytest

from matfree_ipm.terms.barriers.absolute import advance_absolute
from matfree_ipm.terms.barriers.bounds import advance_bounds, clip_at_bounds
from matfree_ipm.terms.barriers.entropic import STEEPEST_FALL, fall_geometrically
from matfree_ipm.terms.barriers.orthant import overshoot

INDEX, KEEP = np.arange(0, 60, 2), 0.1


def test_overshoot(rng):
    t, z, dt, trials = *rng.random((2, 30)), rng.standard_normal(30), np.array([0.2, 0.5, 1.0])
    excess = np.maximum(KEEP * t - (t + trials[:, None] * dt), 0)
    np.testing.assert_allclose(overshoot(t, dt, z, trials, KEEP), [(excess**2).sum(1), excess @ z])


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_bounds_stop_single_entries(rng, sign):
    t, z, dz, step = *rng.random((2, 30)), rng.standard_normal(30), rng.standard_normal(60)
    new_t, new_z, clipped = t.copy(), z.copy(), step.copy()
    clip_at_bounds(INDEX, sign, t, KEEP, clipped)
    advance_bounds(INDEX, sign, new_t, new_z, clipped, 0.7, dz, KEEP)
    np.testing.assert_allclose(new_t, np.maximum(t + sign * step[INDEX], KEEP * t))
    np.testing.assert_allclose(new_z, np.maximum(z + 0.7 * dz, KEEP * z))
    np.testing.assert_array_equal(clipped[1::2], step[1::2])


@pytest.mark.parametrize("size", [1e-3, 1.0])
def test_the_parts_of_x_stay_positive_and_keep_their_difference(rng, size):
    t, z = rng.uniform(0.1, 1, (2, 60))
    dt, du, step = size * rng.standard_normal(60), size * rng.standard_normal(30), np.zeros(60)
    step[INDEX], new_t, new_z = dt[:30] - dt[30:], t.copy(), z.copy()
    advance_absolute(INDEX, new_t, new_z, step, dt, np.r_[-du, du], 1.0, 1.0, KEEP)
    lift = np.maximum(KEEP * t - (t + dt), 0).reshape(2, 30).max(axis=0)
    du = np.clip(du, (KEEP - 1) * z[30:], (1 - KEEP) * z[:30])
    np.testing.assert_allclose(new_t, t + dt + np.tile(lift, 2))
    np.testing.assert_allclose(new_z, z + np.r_[-du, du])


def test_entropic_variables_fall_geometrically(rng):
    x, step = rng.random(30) / 4, rng.standard_normal(60)
    clipped, dx = step.copy(), step[INDEX]
    fall_geometrically(INDEX, x, clipped)
    falling = x * np.maximum(np.exp(np.minimum(dx, 0) / x), STEEPEST_FALL)
    np.testing.assert_allclose(x + clipped[INDEX], np.where(dx < 0, falling, x + dx))
