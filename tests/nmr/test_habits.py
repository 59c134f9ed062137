"""What users of other libraries do without thinking."""

import copy
import pickle

import numpy as np
import pytest

from matfree_ipm import nmr
from tests.nmr import writers
from tests.nmr.writers import DECAY, ECHOES, MAP, lines, put

MARKUP = "<img src=x>"
GAPPED = np.ma.masked_less(ECHOES, ECHOES[1])


def decay(**options):
    return nmr.Measurement(DECAY, ECHOES, "cpmg", **options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    measurement = nmr.synthetic("cpmg", 100)
    measurement.name, measurement.notes = MARKUP, (MARKUP,)
    measurement.calibration = nmr.Calibration(2.0, MARKUP)
    found = nmr.invert(measurement, grids=24, l2=0.01, resamples=2)
    np.save(path := tmp_path_factory.mktemp("stack") / "scan.npy", MAP.real[1:])
    stack = nmr.read_stack(path, axis=ECHOES, kernel="cpmg")
    maps = nmr.invert_stack(stack.signals, stack.axis, stack.kernel, grids=8, l2=0.1)
    fit = nmr.fit_exponentials(measurement, 2)
    return [measurement, found, fit, found.peaks[0], found.total.errors, stack, maps]


def test_results_are_exported_print_briefly_compare_and_pickle(results):
    for result in results:
        assert type(result).__name__ in nmr.__all__
        assert len(repr(result)) <= 120 and "\n" not in repr(result)
        assert (result == copy.deepcopy(result)) in (True, False)
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_notebook_shows_the_users_text_as_text(results):
    for result in results[:3]:
        assert "&lt;img" in result._repr_html_() and MARKUP not in result._repr_html_()
    assert "peak 1" in results[1]._repr_html_() and "optimal" in results[-1]._repr_html_()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: nmr.invert(decay(), baseline="no"), "baseline"),
        (lambda: nmr.invert(decay(), signed="no"), "signed"),
        (lambda: nmr.fit_exponentials(decay(), 1, baseline="no"), "baseline"),
        (lambda: nmr.invert_stack(MAP, ECHOES, "cpmg", progress="no"), "progress"),
        (lambda: decay(calibration=2.5), "calibration"),
        (lambda: nmr.plot(decay()), "Inversion"),
        (lambda: nmr.save(decay(), "unused.npz"), "Inversion"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, name):
    with pytest.raises(TypeError, match=name):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: nmr.Measurement(GAPPED, ECHOES, "cpmg"),
        lambda: nmr.Measurement([GAPPED, ECHOES], ([1, 2], ECHOES), ("ir", "cpmg")),
        lambda: nmr.Measurement(DECAY, GAPPED, "cpmg"),
        lambda: nmr.invert(decay(), grids=GAPPED),
        lambda: nmr.invert(decay(), weights=GAPPED),
        lambda: nmr.invert(nmr.Measurement(DECAY, ECHOES, lambda t, T: np.ma.log(t - T))),
        lambda: nmr.invert_stack(MAP, GAPPED, "cpmg"),
        lambda: nmr.invert_stack(MAP, ECHOES, "cpmg", mask=np.ma.masked_equal([0, 1, 1, 1], 0)),
    ],
)
def test_masked_entries_are_refused(call):
    with pytest.raises(ValueError, match="masked entries"):
        call()


def test_a_masked_axis_of_a_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="masked entries"):
        nmr.read(writers.minispec(tmp_path)[0], axes=GAPPED)


def test_a_masked_decay_of_a_stack_is_invalid():
    rows = [np.ma.masked_where(GAPPED.mask, DECAY), DECAY]
    found = nmr.invert_stack(rows, ECHOES, "cpmg", grids=8, l2=0.1)
    assert found.status.tolist() == ["invalid", "optimal"] and found.warnings


def test_lines_left_out_of_an_axis_file_are_noted(tmp_path):
    axis = put(tmp_path / "t.txt", "time (s)\n" + lines(ECHOES[:, None]) + "end of data\n")
    np.save(path := tmp_path / "a.npy", DECAY)
    stack = nmr.read_stack(path, axis=axis, kernel="cpmg")
    for found in (nmr.read(path, axes=axis, kernels="cpmg"), stack):
        assert "t.txt: Took 1 line(s)" in " ".join(found.notes)
