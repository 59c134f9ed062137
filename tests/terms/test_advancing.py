"""The kernels that move a barrier along a step, against NumPy."""

import numpy as np
import pytest

from matfree_ipm.terms.barriers.absolute import advance_absolute
from matfree_ipm.terms.barriers.bounds import advance_bounds
from matfree_ipm.terms.barriers.entropic import STEEPEST_FALL, fall_geometrically

INDEX = np.arange(0, 60, 2)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_distances_to_bounds_follow_the_step(rng, sign):
    t, z, dz, step = *rng.random((2, 30)), rng.standard_normal(30), rng.standard_normal(60)
    new_t, new_z = t.copy(), z.copy()
    advance_bounds(INDEX, sign, new_t, new_z, step, 0.7, dz)
    np.testing.assert_allclose([new_t, new_z], [t + sign * step[INDEX], z + 0.7 * dz])


def test_the_parts_of_x_keep_their_difference(rng):
    t, z = rng.uniform(0.1, 1, (2, 60))
    dt, du, step = rng.uniform(-0.1, 1, 60), rng.uniform(-0.1, 0.1, 30), np.zeros(60)
    step[INDEX], new_t, new_z = dt[:30] - dt[30:], t.copy(), z.copy()
    advance_absolute(INDEX, new_t, new_z, step, dt, np.r_[-du, du], 1.0, 1.0)
    np.testing.assert_allclose([new_t, new_z], [t + dt, z + np.r_[-du, du]])


def test_entropic_variables_fall_geometrically(rng):
    x, step = rng.random(30) / 4, rng.standard_normal(60)
    bent, dx = step.copy(), step[INDEX]
    fall_geometrically(INDEX, x, bent)
    falling = x * np.maximum(np.exp(np.minimum(dx, 0) / x), STEEPEST_FALL)
    np.testing.assert_allclose(x + bent[INDEX], np.where(dx < 0, falling, x + dx))
