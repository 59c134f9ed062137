from functools import partial, reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from matfree_ipm import Interrupted, nmr
from matfree_ipm.nmr import system
from matfree_ipm.nmr.fitter import Fitter

GRIDS = np.geomspace(3e-3, 2, 9), np.geomspace(2e-3, 1, 14)
KERNELS = {
    "cpmg": lambda t, T: np.exp(-t / T),
    "ir": lambda t, T: 1 - 2 * np.exp(-t / T),
    "sr": lambda t, T: 1 - np.exp(-t / T),
    "diffusion": lambda b, D: np.exp(-b * D),
}
plain = partial(nmr.invert, corrections=False)


def dense_kernel(found):
    each = zip(found.kernels, found.axes, found.grids, strict=True)
    return reduce(np.kron, [KERNELS[name](axis[:, None], grid) for name, axis, grid in each])


def reference(K, signal, l1, l2):
    """The same minimum as a plain NNLS on the formed kernel."""
    n = K.shape[1]
    stacked = np.vstack([K, np.sqrt(l2) * np.eye(n)])
    return nnls(stacked, np.append(signal, np.full(n, -l1 / np.sqrt(l2))), maxiter=100 * n)[0]


def small(kernels=("ir", "cpmg"), **options):
    return nmr.synthetic(kernels, (5, 10, 60)[-len(kernels) :], **options)


@pytest.mark.parametrize(
    "kernels",
    [
        *((name,) for name in KERNELS),
        *((name, "cpmg") for name in KERNELS),
        ("ir", "diffusion", "cpmg"),
    ],
    ids="-".join,
)
def test_each_experiment_matches_nnls_on_the_formed_kernel(kernels):
    measurement, factor = small(kernels), 1 if "sr" in kernels else 2
    found = plain(
        measurement,
        grids=6 if kernels[2:] else 12,
        l1=0.01,
        l2=0.05,
        inversion_factor=factor,
        tol=1e-10,
    )
    K = dense_kernel(found)
    assert found.status == "optimal" and found.gap <= 1e-10
    expected = reference(K, measurement.signal, 0.01, 0.05)
    assert_allclose(found.distribution.ravel(), expected, atol=2e-5)
    assert_allclose(found.fitted.ravel(), K @ found.distribution.ravel(), atol=1e-12)


@pytest.mark.parametrize("kernels", [("cpmg",), ("ir", "cpmg")])
@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("weighted", ["points", "echoes", None])
def test_weights_and_baseline_match_nnls(kernels, weighted, baseline, rng):
    clean = small(kernels)
    signal = clean.signal + 0.1 * baseline
    drawn = rng.choice([0, 0.5, 3], signal.shape if weighted == "points" else 60)
    weights = np.broadcast_to(drawn if weighted else 1.0, signal.shape)
    found = plain(
        nmr.Measurement(np.where(weights > 0, signal, 50), clean.axes, kernels),
        grids=12,
        l2=0.05,
        inversion_factor=2,
        weights=drawn if weighted else None,
        baseline=baseline,
        tol=1e-10,
    )
    T = np.diag(weights.ravel())
    if baseline:
        constants = T @ np.kron(np.eye(signal.size // 60), np.ones((60, 1)))
        T -= constants @ np.linalg.pinv(constants) @ T
        assert_allclose(found.baseline, 0.1, atol=0.06)
    assert found.status == "optimal"
    expected = reference(T @ dense_kernel(found), T @ signal.ravel(), 0, 0.05)
    assert_allclose(found.distribution.ravel(), expected, atol=5e-5)


@pytest.mark.parametrize("kernels", [("cpmg",), ("ir", "cpmg")])
@pytest.mark.parametrize("smoothing", ["slope", "curvature"])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_smoothing_by_differences_matches_nnls(kernels, smoothing, scale):
    clean, grids = small(kernels), GRIDS[-len(kernels) :]
    measurement = nmr.Measurement(scale * clean.signal, clean.axes, kernels)
    found = plain(measurement, grids=grids, l2=0.05, smoothing=smoothing, inversion_factor=2)
    units = np.eye(found.distribution.size).reshape(-1, *found.distribution.shape)
    order = 1 if smoothing == "slope" else 2
    along = [np.diff(units, order, 1 + i, 0, 0).reshape(len(units), -1) for i in range(len(grids))]
    L = np.hstack(along) if order == 1 else sum(along)
    stacked = np.vstack([dense_kernel(found), np.sqrt(0.05) * L.T])
    target = np.append(clean.signal, np.zeros(L.shape[1]))
    reached = np.linalg.norm(stacked @ found.distribution.ravel() / scale - target)
    assert found.status == "optimal" and found.distribution.min() >= 0
    assert reached**2 == pytest.approx(nnls(stacked, target, maxiter=9999)[1] ** 2, rel=2e-6)


def test_signed_amplitudes_are_the_ridge_solution():
    measurement = small()
    found = plain(measurement, grids=GRIDS, l2=0.01, signed=True, inversion_factor=2, tol=1e-9)
    K = dense_kernel(found)
    expected = np.linalg.solve(
        K.T @ K + 0.01 * np.eye(K.shape[1]), K.T @ measurement.signal.ravel()
    )
    assert found.status == "optimal" and expected.min() < -1e-3
    assert_allclose(found.distribution.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("l1", [0, 0.01])
def test_without_l2(l1):
    measurement = small(("cpmg",))
    found = plain(measurement, grids=12, l1=l1, l2=0)
    K = dense_kernel(found)
    assert found.status == "optimal"
    assert_allclose(found.fitted, K @ reference(K, measurement.signal, l1, 1e-9), atol=1e-4)


def test_a_users_kernel():
    def gaussian(t, T):
        return np.exp(-((t / T) ** 2))

    t = np.linspace(0.001, 0.3, 200)
    signal = gaussian(t, 0.05) * np.exp(2.5j)
    found = nmr.invert(nmr.Measurement(signal, t, gaussian), l2=1e-4)
    assert found.status == "optimal" and found.quantities == ("x",)
    assert_allclose(found.total.log_mean, 0.05, rtol=0.01)


@pytest.mark.parametrize("excess, status", [(1e4, "optimal"), (1e9, "stalled")])
def test_too_much_compression_gets_a_second_try_and_no_false_claim(excess, status, monkeypatch):
    above = system.System._above
    monkeypatch.setattr(system.System, "_above", lambda self, least: above(self, excess * least))
    found = plain(small(), grids=GRIDS, l2=0.01, inversion_factor=2)
    assert found.status == status and found.solves == 2
    assert (found.gap <= 1e-6) == (status == "optimal")


def test_a_signal_that_is_mostly_noise_needs_one_solve():
    found = plain(small(noise=1.0), grids=GRIDS, l2=100, inversion_factor=2, tol=1e-9)
    assert found.status == "optimal" and found.solves == 1


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_signals_unit_does_not_matter(scale):
    measurement = small(("ir",))
    scaled = nmr.Measurement(scale * measurement.signal, measurement.axes, "ir")
    usual, found = nmr.invert(measurement), nmr.invert(scaled)
    assert found.status == "optimal"
    assert_allclose(found.distribution / scale, usual.distribution, atol=1e-3)


def test_signals_that_no_distribution_explains():
    clean = nmr.synthetic("cpmg", 300)
    with pytest.raises(ValueError, match="zero at every point"):
        nmr.invert(nmr.Measurement(0j * clean.signal, clean.axes, "cpmg"))
    inverted = nmr.Measurement(-clean.signal, clean.axes, "cpmg")
    found = nmr.invert(inverted)
    assert "the sign" in found.warnings[0] and not found.peaks and not found.distribution.any()
    assert not nmr.invert(inverted, phase=180).warnings


def test_dropped_echoes_leave_no_trace():
    clean = small(("cpmg",))
    spoiled = nmr.Measurement(np.append([9, -9], clean.signal[2:]), clean.axes, "cpmg")
    shorter = nmr.Measurement(clean.signal[2:], clean.axes[0][2:], "cpmg")
    found = plain(spoiled, l2=0.01, drop_echoes=2)
    assert_allclose(found.distribution, plain(shorter, l2=0.01).distribution)


def test_a_map_of_62000_unknowns_takes_under_40_iterations():
    measurement = nmr.synthetic(shape=(40, 200))
    found = plain(measurement, grids=249, l2=1.0, inversion_factor=2)
    assert found.status == "optimal" and found.iterations < 40


@pytest.mark.parametrize("given", ["distribution", "result"])
def test_a_warm_start_from_an_earlier_inversion(given):
    cold = nmr.invert(small(), grids=16, l2=0.01)
    warm = nmr.invert(small(), grids=16, l2=0.01, warm_start=getattr(cold, given))
    assert warm.status == "optimal" and warm.result.iterations <= cold.result.iterations
    assert_allclose(warm.distribution, cold.distribution, atol=1e-4)


def test_limits_are_reported():
    assert nmr.invert(small(), grids=GRIDS, max_iter=1).status == "iteration_limit"
    assert nmr.invert(small(), grids=GRIDS, time_limit=0).status == "time_limit"


def test_ctrl_c_keeps_the_best_map():
    def press(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        nmr.invert(small(), grids=GRIDS, l2=0.01, callback=press)
    assert caught.value.result.status == "interrupted"
    assert caught.value.result.distribution.shape == (9, 14)


def test_ctrl_c_while_resampling_keeps_the_samples(monkeypatch):
    trial, before = Fitter.trial, nmr.invert(small(("cpmg",)), l2=0.01, resamples=2).solves - 2

    def impatient(self, *arguments):
        if self.solves == before + 3:
            raise KeyboardInterrupt
        return trial(self, *arguments)

    monkeypatch.setattr(Fitter, "trial", impatient)
    with pytest.raises(Interrupted) as caught:
        nmr.invert(small(("cpmg",)), l2=0.01, resamples=100)
    assert len(caught.value.result.samples) == 3 and caught.value.result.gap <= 1e-6


@pytest.mark.parametrize(
    "options, complaint",
    [
        ({"l2": "best"}, "l2 must be 'auto' or 'gcv'"),
        ({"l2": "plateau"}, "rule is gone: use 'auto'"),
        (
            {"smoothing": "tv"},
            "smoothing must be 'identity' or 'slope' or 'curvature' or 'adaptive'",
        ),
        ({"corrections": "no"}, "corrections"),
        ({"l1": -1}, "l1 must be"),
        ({"l2": np.nan}, "l2 must be"),
        ({"inversion_factor": 0}, "inversion_factor"),
        ({"resamples": 1}, "resamples"),
        ({"drop_echoes": 59}, "leaves fewer than 2"),
        ({"weights": np.ones(7)}, r"shape \(7,\)"),
        ({"weights": 0}, "positive at 2 points"),
        ({"grids": ([3, 2, 1], None)}, "increasing"),
        ({"grids": 100_000}, "more than the limit"),
        ({"tolerance": 1e-3}, "no setting tolerance"),
    ],
)
def test_bad_options(options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        nmr.invert(small(), **options)


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        (([1, np.nan], [1, 2], "cpmg"), r"nan at index \[1\]"),
        (([2, 1], [1, 2, 3], "cpmg"), r"axes\[0\] has shape"),
        (([2, 1], [-1, 2], "cpmg"), "negative"),
        (([2, 1], [1, 2], "t2"), "not one of"),
        ((np.ones((2, 2)), [[1, 2], [1, 2]], "ir"), "needs 2 kernels"),
    ],
)
def test_bad_measurements(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        nmr.Measurement(*arguments)
