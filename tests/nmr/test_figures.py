import itertools
from dataclasses import replace

import numpy as np
import pytest

from matfree_ipm import nmr
from matfree_ipm.nmr.digits import percent
from matfree_ipm.nmr.figure.guides import contour_levels, guide_lines
from matfree_ipm.nmr.measurement import Calibration

matplotlib = pytest.importorskip("matplotlib")


def inverted(*kernels, **options):
    measurement = nmr.synthetic(kernels, (12, 150)[-len(kernels) :])
    return nmr.invert(measurement, grids=32, l2=1e-3, **options)


@pytest.fixture(scope="module")
def curve():
    return inverted("cpmg", resamples=3)


@pytest.fixture(scope="module")
def t1t2():
    return inverted("ir", "cpmg")


def labels(drawn):
    return [text for ax in drawn.axes for text in ax.texts if text.get_text()]


def words(drawn):
    return " ".join(text.get_text() for text in (*drawn.texts, *labels(drawn)))


def assert_legible(drawn, texts):
    """Inside the figure, and clear of each other."""
    drawn.draw_without_rendering()
    boxes = [matplotlib.text.Text.get_window_extent(text) for text in texts]
    assert all(drawn.bbox.contains(*box.p0) and drawn.bbox.contains(*box.p1) for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_curve_with_cut_offs_and_a_calibration(curve):
    found = replace(curve, calibration=Calibration(50, "ml"), smoothing="slope")
    limits = (0, 0.033), (0.033, np.inf), (0.02, 0.04)
    regions = [found.region(ends) for ends in limits]
    drawn = nmr.plot(found, regions=regions)
    ax, twin = drawn.axes[:2]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 50 * found.distribution)
    assert "(ml)" in ax.get_ylabel()
    below = np.searchsorted(found.grids[0], 0.033)
    assert twin.lines[0].get_ydata()[below] == pytest.approx(100 * regions[0].fraction)
    assert [line.get_xdata()[0] for line in ax.lines[-3:]] == pytest.approx([20, 33, 40])
    share = percent(regions[0].fraction, regions[0].errors.fraction)
    assert f"T₂ < 33 ms: {share}" in words(drawn)
    assert "l2 = 0.00100 (given, slope smoothing)" in words(drawn)
    assert_legible(drawn, labels(drawn) + drawn.texts)


def test_a_map_has_ratios_a_colour_bar_and_its_regions(t1t2):
    region = t1t2.region(None, (0, 0.033))
    drawn = nmr.plot(t1t2, regions=[region])
    texts = [text.get_text() for text in labels(drawn)]
    assert {"T₁/T₂ = 1", "10", "100", f"Region 1\n{percent(region.fraction)}"} <= {*texts}
    for peak in t1t2.peaks[:2]:
        ratio = peak.log_mean[0] / peak.log_mean[1]
        assert f"{percent(peak.fraction)}\nT₁/T₂ = {ratio:.1f}" in texts
    assert drawn.axes[1].get_ylim()[1] == pytest.approx(t1t2.distribution.max())
    assert_legible(drawn, labels(drawn))


@pytest.mark.parametrize(
    ("kernels", "slopes"),
    [
        (("ir", "cpmg"), [1, 10, 100]),
        (("cpmg", "sr"), [1, 0.1, 0.01]),
        (("cpmg", "cpmg"), [1]),
        (("diffusion", "cpmg"), []),
    ],
)
def test_guide_lines(kernels, slopes, t1t2):
    found = replace(t1t2, kernels=kernels, grids=(np.geomspace(1e-3, 1, 32),) * 2)
    guides = guide_lines(found)
    assert [guide.y[0] / guide.x[0] for guide in guides] == pytest.approx(slopes)
    assert all(bool(guide.label) == (len(slopes) > 1) for guide in guides)


def test_weight_at_an_edge_is_no_peak_and_hides_none(t1t2):
    F = t1t2.distribution.copy()
    F[-1, 0] = F.sum()
    found = replace(t1t2, distribution=F)
    halves = [text.get_text() for text in labels(nmr.plot(found)) if "50%" in text.get_text()]
    assert halves == ["50%\nunlocated"]
    assert contour_levels(found)[-1] == t1t2.distribution.max()


@pytest.mark.parametrize("which", ["curve", "t1t2"])
def test_zero_and_signed_distributions(which, request):
    found = request.getfixturevalue(which)
    assert "No peaks" in words(nmr.plot(replace(found, distribution=0 * found.distribution)))
    drawn = nmr.plot(replace(found, distribution=-found.distribution))
    assert drawn.axes[found.distribution.ndim - 1].get_ylim()[0] <= -found.distribution.max()


def test_long_and_hostile_text_stays_whole_and_legible(curve, tmp_path):
    name = "$\\nosuch$\x1b"
    found = replace(curve, name=name + "W" * 99, calibration=Calibration(1, name))
    warnings = ["W" * 300, *[f"{name} and many more words " * 12] * 6]
    vars(found)["warnings"] = tuple(warnings)
    drawn = nmr.plot(found, tmp_path / "x.png", dpi=40)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert drawn.get_suptitle().startswith("$\\nosuch$\\x1bWWW")
    assert words(drawn).count("words") == 72
    assert_legible(drawn, [*drawn.texts, drawn.axes[0].xaxis.label])


def test_regions_must_come_from_the_inversion(curve, t1t2):
    for wrong in ((0, 0.033), curve.peaks[0], t1t2.total):
        with pytest.raises(ValueError, match=r"found\.region"):
            nmr.plot(curve, regions=[wrong])
