"""The lasso on a tight frame."""

import numpy as np
import pytest
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.first_order import reflections
from matfree_operators.structured.cosine import LARGE

N = 2048


def frame(rows, n=N, gain=1.0, dtype=float):
    is_complex = np.dtype(dtype).kind == "c"
    there, back = (scipy.fft.fft, scipy.fft.ifft) if is_complex else (scipy.fft.dct, scipy.fft.idct)

    def adjoint(y):
        full = np.zeros(n, dtype)
        full[rows] = y
        return gain * back(full, norm="ortho")

    def forward(x):
        return gain * there(x.astype(dtype), norm="ortho")[rows]

    return LinearOperator((rows.size, n), forward, adjoint, dtype=dtype)


def observed(rng, C, share):
    """Data of spikes, and a weight."""
    clean = C @ (rng.random(C.shape[1]) < 0.04).astype(float)
    d = clean + 0.03 * clean.std() * rng.standard_normal(C.shape[0])
    return d, share * np.abs(C.H @ d).max()


def beside_the_envelope(monkeypatch, *problem, **options):
    """The products as a share of those of the envelope method alone, whose answer must agree."""
    result = mf.least_squares(*problem, **options)
    monkeypatch.setattr(reflections, "LEAST_STEP", np.inf)
    plain = mf.least_squares(*problem, **options)
    assert result.status == plain.status == "optimal" and result.history[-1].phase == "first order"
    assert result.objective == pytest.approx(plain.objective, rel=2 * options.get("tol", 1e-6))
    return result.products / plain.products


@pytest.mark.parametrize(
    ("kind", "share"),
    [(kind, 2e-3) for kind in ("real", "nonnegative", "complex", "elastic", "weighted", "boxed")]
    + [(kind, 0.1) for kind in ("real", "nonnegative", "complex")],
)
def test_a_frame_saves_products(rng, monkeypatch, kind, share):
    rows = rng.permutation(N)[: N // 4]
    C = frame(rows, gain=30.0, dtype=complex if kind == "complex" else float)
    d, weight = observed(rng, C, share)
    options = {
        "nonnegative": {"lower": 0},
        "complex": {"domain": "complex"},
        "boxed": {"lower": -0.005, "upper": 0.95},
        "elastic": {"l2": 1.0},
        "weighted": {"l1": weight * rng.uniform(0.8, 1.2, N)},
    }.get(kind, {})
    assert beside_the_envelope(monkeypatch, C, d, **{"l1": weight} | options) < 0.85


def test_a_frame_in_single_precision_is_recognized(rng, monkeypatch):
    C = frame(rng.permutation(N)[: N // 4], dtype=np.float32)
    d, weight = observed(rng, C, 0.01)
    assert beside_the_envelope(monkeypatch, C, d, l1=weight, tol=1e-3) < 0.85


def test_message_passing_ends_where_the_frame_is_not_random(rng, monkeypatch):
    C = frame(np.r_[np.arange(N // 8), rng.permutation(np.arange(N // 8, N))[: N // 16]])
    bump = np.exp(-(np.linspace(-30, 30, N) ** 2))
    d = C @ bump + 0.01 * rng.standard_normal(C.shape[0])
    assert beside_the_envelope(monkeypatch, C, d, l1=0.2 * np.abs(C.H @ d).max()) < 1.5


@pytest.mark.parametrize("unit", [1.0, 1e-50])
def test_single_precision_on_corrections_reaches_ten_digits(rng, monkeypatch, unit):
    rows, kinds, fft = rng.permutation(LARGE)[: LARGE // 4], [], scipy.fft.fft
    box = frame(rows, LARGE)
    d, weight = (unit * it for it in observed(rng, box, 0.1))
    monkeypatch.setattr(scipy.fft, "fft", lambda x, **it: kinds.append(x.dtype) or fft(x, **it))
    monkeypatch.setattr(reflections, "THREADED_UNKNOWNS", LARGE)
    result = mf.least_squares(mf.operators.SubsampledDCT(LARGE, rows), d, l1=weight, tol=1e-10)
    descent, support = box.H @ (d - box @ result.x), result.x != 0
    assert result.status == "optimal" and kinds.count(np.complex64) > 0.8 * len(kinds)
    np.testing.assert_allclose(descent[support], weight * np.sign(result.x[support]), rtol=1e-9)
    assert np.abs(descent).max() <= weight * (1 + 1e-9)


def test_long_steps_of_the_envelope_method_do_not_drown_its_gradient_in_rounding():
    rng = np.random.default_rng(0)
    C = frame(np.sort(rng.choice(N, N // 4, replace=False)))
    d = C @ (rng.standard_normal(N) * (rng.random(N) < 0.03)) + 0.01 * rng.standard_normal(N // 4)
    for weight in np.geomspace(0.3, 1e-3, 20)[13:17]:
        assert mf.least_squares(C, d, l1=weight, tol=1e-9).products < 600
