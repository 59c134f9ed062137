import numpy as np
import pytest

from matfree_ipm.first_order.frames import frame_bound
from matfree_ipm.runtime.space import Space
from matfree_operators.base import DOUBLE, SINGLE
from matfree_operators.stored.dense import Dense


def orthonormal_rows(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((columns, rows)))[0].T.copy()


def test_one_probe_tells_a_tight_frame_from_a_nearly_tight_one(rng):
    Q = 3 * orthonormal_rows(rng, 20, 50)
    assert frame_bound(Dense(Q), DOUBLE, Space()) == pytest.approx(9)
    assert frame_bound(Dense(Q.T.copy()), DOUBLE, Space()) == 0
    assert frame_bound(Dense(0 * Q), DOUBLE, Space()) == 0
    Q[4] *= 1 + 1e-7
    assert frame_bound(Dense(Q), DOUBLE, Space()) == 0
    assert frame_bound(Dense(Q), SINGLE, Space()) == pytest.approx(9)
