from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_ipm import nmr

pytest.importorskip("matplotlib")
GRID = np.geomspace(1e-3, 1, 40)


def stack(*shape):
    """Peaks that move from 5 to 200 ms through the stack, whose second decay is not finite."""
    T2 = np.geomspace(0.005, 0.2, np.prod(shape)).reshape(shape)
    T2.flat[1:2] = np.nan
    return nmr.StackInversion(
        distribution=np.nan_to_num(np.exp(-(np.log(GRID / T2[..., None]) ** 2))),
        grid=GRID,
        kernel="cpmg",
        axis=GRID,
        status=np.where(np.isnan(T2), "invalid", "optimal"),
        rule="given",
        smoothing="identity",
        **dict.fromkeys(("gap", "l2", "misfit", "noise", "phase"), 0 * T2 + 0.01),
    )


def test_a_log_runs_downwards_and_leaves_a_gap_blank(tmp_path):
    found, depths = stack(6), [1520, 1519, 1503, 1502, 1501, 1500]
    options = {"labels": depths, "label": "$Depth", "ranges": [(0, 0.033)]}
    drawn = nmr.plot_stack(found, tmp_path / "x.png", dpi=40, **options)
    ax, amplitude, share, _ = drawn.axes
    assert (tmp_path / "x.png").exists() and ax.get_ylim() == (1520.5, 1499.5)
    wanted = 1e3 * found.log_mean, found.amplitude, 100 * found.fraction(0, 0.033)
    for track, values in zip((ax, amplitude, share), wanted, strict=True):
        x, y = track.lines[-1].get_data()
        assert_allclose(y, [1500, 1501, 1502, 1503, 1504, 1518, 1519, 1520])
        assert_allclose(x, np.insert(values[::-1], [4, 4], np.nan))
    caption = " ".join(text.get_text() for text in drawn.texts)
    assert "5 of 6" in caption and "l2 = 0.0100 (given)" in caption and "not finite" in caption


@pytest.mark.parametrize("names", [["$\\nosuch$"], ["a", "b", "c"]])
def test_a_log_of_named_samples(names):
    drawn = nmr.plot_stack(stack(len(names)), labels=names)
    drawn.draw_without_rendering()
    assert [text.get_text() for text in drawn.axes[0].get_yticklabels()] == names


@pytest.mark.parametrize(
    ("shape", "title", "index"),
    [((3, 3, 3), "1, :, :", np.s_[1]), ((5, 4, 3), ":, :, 1", np.s_[..., 1])],
)
def test_a_volume_shows_the_middle_slice_of_its_longest_dimensions(shape, title, index):
    found = stack(*shape)
    drawn = nmr.plot_stack(found, ranges=[(0.01, 0.1)])
    assert f"middle slice, [{title}]" in drawn.get_suptitle()
    assert drawn.axes[2].get_title() == "10 ≤ T₂ < 100 ms (%)"
    assert_allclose(drawn.axes[0].images[0].get_array(), 1e3 * found.log_mean[index])
    assert all(ax.images[0].colorbar for ax in drawn.axes)


def test_the_slice_is_one_that_was_inverted():
    found = stack(6, 6, 5)
    found.l2[..., :4] = np.nan
    assert "[:, :, 4]" in nmr.plot_stack(found).get_suptitle()


@pytest.mark.parametrize("shape", [(5,), (3, 4)])
def test_what_else_was_fitted_is_shown(shape):
    angles = np.linspace(130, 170, np.prod(shape)).reshape(shape)
    fitted = {"refocusing": angles, "inversion_factor": angles / 90, "notes": ("A $\\note$.",)}
    drawn = nmr.plot_stack(replace(stack(*shape), **fitted))
    drawn.draw_without_rendering()
    frames = {" ".join(ax.get_title().split()): ax for ax in drawn.axes}
    for title, values in (("Refocusing (degrees)", angles), ("Inversion factor", angles / 90)):
        ax = frames[title]
        assert_allclose(ax.images[0].get_array() if ax.images else ax.lines[0].get_xdata(), values)
    assert "Note: A $\\note$." in [text.get_text() for text in drawn.texts]


@pytest.mark.parametrize(("shape", "labels"), [((3,), [1, 2]), ((2, 2), [1, 2]), ((1,), [np.nan])])
def test_labels_that_do_not_suit_are_refused(shape, labels):
    with pytest.raises(ValueError, match="labels"):
        nmr.plot_stack(stack(*shape), labels=labels)
