import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from pylops.signalprocessing import DCT, DWT, FFT, FFT2D, FFTND, Convolve1D, Convolve2D

from matfree_operators import Kronecker, Laplace, SubsampledDCT, adapt
from matfree_operators.foreign.pylops import leaves
from tests.operators.conformance import ALL, assert_conforms

SQUARED, BLOCKS = {"squared"}, {"squared", "gram_block"}
RNG = np.random.default_rng(5)
M, W, TAPS = RNG.standard_normal((5, 12)), RNG.uniform(1, 2, 12), RNG.standard_normal((3, 4))
KEEP, WEIGH = pylops.Restriction(12, [7, 0, 3, 4, 11]), pylops.Diagonal(W)
KEEP_COMPLEX = pylops.Restriction(12, [7, 0, 3], dtype=complex)
PAIR = Kronecker(M[:3, :4], M[:4, 4:7])

REAL = {
    "restriction": (KEEP, ALL),
    "restriction along an axis": (pylops.Restriction((3, 4), [2, 0], axis=0), ALL),
    "diagonal along an axis": (pylops.Diagonal(W[:3], dims=(3, 4), axis=0), ALL),
    "identity": (pylops.Identity(3, 5), ALL),
    "rearranged": (pylops.Pad(12, (1, 2)) @ pylops.Flip(12) @ pylops.Roll(12, shift=2), ALL),
    "matrix": (pylops.MatrixMult(M), ALL),
    "sparse matrix": (pylops.MatrixMult(sp.csr_matrix(M)).T, ALL),
    "matrix on many columns": (pylops.MatrixMult(M, otherdims=2), SQUARED),
    "dct": (KEEP @ DCT(12), BLOCKS),
    "dct along an axis": (KEEP @ DCT((3, 4), axes=-1), BLOCKS),
    "inverse dct": (KEEP @ DCT((3, 4)).H @ WEIGH, SQUARED),
    "dct of type 3": (DCT(12, type=3), SQUARED),
    "masked dct": (KEEP.H @ KEEP @ DCT(12), BLOCKS),
    "convolution": (KEEP @ Convolve1D(12, TAPS[0], offset=1), SQUARED),
    "convolution along an axis": (Convolve1D((6, 2), TAPS[:, 0], axis=0), SQUARED),
    "2-D convolution": (-2 * Convolve2D((6, 7), TAPS, offset=(1, 2)), SQUARED),
    "derivative": (pylops.FirstDerivative(12, order=5, edge=True), ALL),
    "second derivative": (pylops.SecondDerivative((7, 2), axis=0, edge=True), ALL),
    "gradient": (pylops.Gradient((3, 4), kind="forward"), ALL),
    "laplacian": (pylops.Laplacian((4, 5)), ALL),
    "vstack": (pylops.VStack([DCT(12), 3 * WEIGH]), SQUARED),
    "hstack": (pylops.HStack([SubsampledDCT(9, range(5)), KEEP]), BLOCKS),
    "block diagonal": (pylops.BlockDiag([DCT(4), KEEP, DCT(3)]), SQUARED),
    "block": (pylops.Block([[KEEP, pylops.Zero(5, 12)], [WEIGH, PAIR]]), SQUARED),
    "kronecker": (pylops.Kronecker(pylops.MatrixMult(TAPS), Laplace([0, 1], [1, 2])), BLOCKS),
    "composed library operator": (0.5 * KEEP @ WEIGH @ PAIR @ WEIGH, BLOCKS),
    "adjoint library operator": (PAIR.H, BLOCKS),
}
COMPLEX = {
    "fft": KEEP_COMPLEX @ FFT(12),
    "inverse fft": 2 * KEEP_COMPLEX @ FFT(12, engine="scipy").H @ WEIGH,
    "shifted and padded": FFT(7, nfft=9, ifftshift_before=True, fftshift_after=True, norm="none"),
    "along an axis": FFT((5, 2), axis=0, norm="1/n"),
    "2-D": KEEP_COMPLEX @ FFT2D((3, 4), fftshift_after=(True, False)),
    "3-D": FFTND((2, 3, 4)),
    "stack": pylops.VStack([FFT(12), KEEP_COMPLEX]),
    "matrix": pylops.MatrixMult(M + 1j * M[::-1], dtype=complex),
    "diagonal": pylops.Diagonal(W + 1j, dtype=complex),
}


def entries(source, complex_domain=False):
    """The real matrix of an operator, from its own products."""
    units = np.eye(source.shape[1] * (1 + complex_domain))
    columns = np.array([source.matvec(e.view(complex) if complex_domain else e) for e in units])
    return columns.view(float).T


@pytest.mark.parametrize(("source", "abilities"), REAL.values(), ids=REAL)
def test_real_compositions_keep_exact_abilities(source, abilities):
    assert_conforms(adapt(source, "C"), entries(source), abilities)


@pytest.mark.parametrize("source", COMPLEX.values(), ids=COMPLEX)
@pytest.mark.parametrize("complex_domain", [False, True])
def test_complex_compositions_have_exact_diagonals(source, complex_domain):
    op = adapt(source, "C", complex_domain=complex_domain)
    assert_conforms(op, entries(source, complex_domain), SQUARED)


@pytest.mark.parametrize("dims", [8, 9, (3, 4)])
def test_real_fft(dims):
    source = (FFT if np.isscalar(dims) else FFT2D)(dims, real=True, dtype=float)
    assert_conforms(adapt(source, "C"), entries(source), SQUARED)
    assert_conforms(adapt(source.H, "C", complex_domain=True), entries(source).T, SQUARED)


def test_single_precision_keeps_the_users_products():
    source = pylops.Restriction(12, [1, 5], dtype="f4") @ DCT(12, dtype="f4")
    op = adapt(source, "C")
    assert op.epsilon == np.finfo("f4").eps
    assert_conforms(op, entries(source), SQUARED, tolerance=1e-6)
    assert op.products < source.matvec_count + source.rmatvec_count  # `entries` made the rest


class Doubled(pylops.Diagonal):
    def _matvec(self, x):
        return 2 * super()._matvec(x)

    _rmatvec = _matvec


OPAQUE = {
    "wavelet": DWT(16, wavelet="db2", level=2),
    "two transforms": DCT(12) @ Convolve1D(12, TAPS[0]),
    "sum": DCT(12) + WEIGH,
    "dct of type 4": DCT(12, type=4),
    "subclass": KEEP @ Doubled(W),
    "a filter for each trace": Convolve1D((3, 6), TAPS),
    "phases before an fft": FFT(12) @ pylops.Diagonal(W + 1j, dtype=complex),
    "imaginary scale": 1j * FFT(12),
}


@pytest.mark.parametrize("source", OPAQUE.values(), ids=OPAQUE)
def test_anything_else_is_a_black_box(source):
    op = adapt(source, "C")
    assert op.squared() is None
    assert_conforms(op, entries(source))


def test_a_wrong_reading_is_caught_by_the_probe(monkeypatch):
    monkeypatch.setattr(leaves, "stored_entries", lambda source: sp.diags_array(W[::-1]))
    op = adapt(WEIGH, "C")
    assert op.squared() is None
    assert_conforms(op, np.diag(W))
