import numpy as np
import pytest
import scipy.fft

from matfree_operators import SubsampledDCT, adapt
from matfree_operators.structured.cosine import LARGE

SHAPES = pytest.mark.parametrize(
    "dims", [(LARGE,), (1, 4 * 27 * 625), (LARGE + 2,), (256, 270)], ids=str
)


def sampled(rng, dims):
    n = np.prod(dims)
    rows = np.r_[n // 2, rng.integers(n, size=3000), n - 1, 0, 0]  # in no order, with repeats
    return adapt(SubsampledDCT(dims, rows), "C"), rows


@SHAPES
def test_a_large_transform_matches_scipy(rng, dims):
    (op, rows), x = sampled(rng, dims), rng.standard_normal(dims)
    y = rng.standard_normal(rows.size)
    spectrum = np.bincount(rows, y, x.size).reshape(dims)
    forward, back = scipy.fft.dctn(x, norm="ortho"), scipy.fft.idctn(spectrum, norm="ortho")
    np.testing.assert_allclose(op.matvec(x.ravel()), forward.ravel()[rows], atol=1e-13)
    np.testing.assert_allclose(op.rmatvec(y), back.ravel(), atol=1e-13)


@SHAPES
def test_the_normal_product_of_a_large_transform_in_single_precision(rng, dims):
    op, rows = sampled(rng, dims)
    theta, v = 1e60 * rng.random(rows.size), rng.standard_normal(op.shape[1]).astype(np.float32)
    gram = op.transpose().gram_in_single(theta)
    image, exact = gram.product(v), op.rmatvec(theta * op.matvec(v.astype(float)))
    assert image.dtype == np.float32
    np.testing.assert_allclose(image, exact / gram.rows**2, atol=2e-6)
