import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm.runtime.spectral import Spectrum


@pytest.mark.parametrize("count", [0, 2, 30, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_both_sides_of_a_threshold_make_up_the_matrix(dtype, count, rng):
    entries = rng.standard_normal((40, 40)) + 1j * rng.standard_normal((40, 40))
    basis = np.linalg.qr(entries if dtype is np.complex128 else entries.real)[0]
    matrix = ((basis * np.arange(40)) @ basis.conj().T).astype(dtype)
    kept, spectrum = matrix.copy(), Spectrum(matrix, 39.5 - count)
    (high, upper), (low, lower) = spectrum.above(), spectrum.below()
    assert (len(high), upper.dtype) == (count, dtype)
    whole = (upper * high) @ upper.conj().T + (lower * low) @ lower.conj().T
    assert_allclose(whole, kept, atol=1e3 * np.finfo(dtype).eps)
    assert (matrix == kept).all()
