"""Masks and switches, which NumPy and Python would accept with another meaning."""

from types import SimpleNamespace

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.terms import L1, L21, TV, Huber, L1Ball, Poisson

MASKED = np.ma.array([1, 2, 3], mask=[False, True, False])
ROWS = [MASKED, MASKED]


@pytest.mark.parametrize(
    "build",
    [
        lambda: L1(MASKED),
        lambda: L1(1, target=ROWS),
        lambda: L21(1, groups=MASKED),
        lambda: TV(1, MASKED),
        lambda: Huber(1, delta=MASKED),
        lambda: L1Ball(np.ma.masked),
        lambda: Poisson(None, MASKED),
        lambda: mf.least_squares(ROWS, np.ones(2)),
        lambda: mf.operators.Kronecker(ROWS, np.eye(2)),
        lambda: mf.operators.Laplace(MASKED, [1.0]),
        lambda: mf.operators.SubsampledDCT(8, MASKED),
        lambda: mf.operators.SubsampledDCT(3, [0]) @ MASKED,
        lambda: mf.operators.from_matrix(np.ma.array(ROWS)),
        lambda: mf.operators.adapt(
            SimpleNamespace(shape=(3, 3), matvec=lambda x: MASKED * x, rmatvec=MASKED.data.__mul__),
            "C",
        ),
    ],
)
def test_masked_entries_are_refused(build):
    with pytest.raises(ValueError, match="masked entries"):
        build()


def test_a_masked_array_with_nothing_masked_is_an_array():
    assert L1(np.ma.array([1.0, 2.0], mask=False)).value(np.ones(2)) == 3


def test_a_string_is_not_a_switch():
    with pytest.raises(TypeError, match="isotropic"):
        TV(1, (3, 3), isotropic="no")
    with pytest.raises(TypeError, match="symmetric"):
        mf.operators.adapt(np.eye(2), "Q", symmetric="no")
