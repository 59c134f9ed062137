import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm.krylov.cg import conjugate, descend
from matfree_ipm.krylov.minres import advance, orthogonalize
from matfree_ipm.runtime.space import dot


@pytest.fixture(params=[0, 1, 37])
def vectors(request, rng):
    return rng.standard_normal((6, request.param))


def test_dot(vectors):
    assert dot(*vectors[:2]) == pytest.approx(vectors[0] @ vectors[1])


def test_descend(vectors):
    p, q, x, r = vectors[:4]
    expected = np.array([p, q, x + 0.3 * p, r - 0.3 * q])
    assert descend(0.3, p, q, x, r) == pytest.approx(expected[3] @ expected[3])
    assert_allclose(vectors[:4], expected)


def test_conjugate(vectors):
    z, p = vectors[:2]
    expected = z + 0.3 * p
    conjugate(0.3, z, p)
    assert_allclose(p, expected)


def test_orthogonalize(vectors):
    u, old, new, r = vectors[:4]
    expected = 2 * new - 0.3 * u - 0.7 * old
    sums = orthogonalize(2.0, 0.3, 0.7, u, old, new, r)
    assert sums == pytest.approx((r @ expected, expected @ expected))
    assert_allclose(new, expected)


def test_advance(vectors):
    v, w, old, x, u, r = vectors
    direction, residual = 0.1 * v + 0.2 * w + 0.3 * old, 0.5 * r + 0.6 * u
    expected = np.array([v, w, direction, x + 0.4 * direction, u, residual])
    squares = advance((0.1, 0.2, 0.3), v, w, old, 0.4, x, 0.5, 0.6, u, r)
    assert squares == pytest.approx(residual @ residual)
    assert_allclose(vectors, expected)
