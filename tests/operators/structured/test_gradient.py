import numpy as np
import pylops
import pytest

from matfree_operators.structured import gradient
from matfree_operators.structured.gradient import Gradient
from tests.operators.conformance import assert_conforms


@pytest.mark.parametrize("dims", [(7,), (2,), (4, 5), (5, 2), (3, 2, 4), (2, 2, 3, 2)])
def test_it_is_the_gradient_of_pylops_for_one_part_or_two(dims):
    matrix = pylops.Gradient(dims, kind="forward").todense()
    assert_conforms(Gradient(dims), matrix, {"squared", "stored"})
    assert_conforms(Gradient(dims).on_pairs(), np.kron(matrix, np.eye(2)), {"squared", "stored"})


@pytest.mark.parametrize("dims", [(1,), (1, 4), (4, 1), (40_001,), (17, 2 * gradient.SEGMENT + 1)])
def test_thin_arrays_and_lines_of_several_segments(rng, dims):
    op = Gradient(dims)
    x, y = rng.standard_normal(dims), rng.standard_normal(op.shape[0])
    steps = [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]
    np.testing.assert_array_equal(op.matvec(x.ravel()), np.ravel(steps))
    np.testing.assert_allclose(op.rmatvec(y), y @ op.stored(), atol=1e-14)
