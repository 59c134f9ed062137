import re
import runpy
import sys
from functools import partial
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")
pytest.importorskip("pywt")

EXAMPLES = Path(__file__).parents[2] / "examples"
LARGEST_ERROR_PERCENT = {
    "compressed_sensing": 5,
    "spike_deconvolution": 20,
    "fourier_imaging": 10,
    "total_variation": 10,
    "colour": 15,
    "generalized_variation": 8,
    "jax_operator": 15,
    "low_rank": 1,
    "mri": 20,
    "photon_counts": 25,
    "seismic_section": 10,
    "inverse_laplace": 20,
    "kernel_regression": 20,
}


def run(name, folder, monkeypatch):
    picture = folder / "picture.png"
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, "--small", "--output", str(picture)])
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert picture.read_bytes().startswith(b"\x89PNG")
    return names


@pytest.mark.parametrize(("name", "limit"), LARGEST_ERROR_PERCENT.items())
def test_an_example_recovers_its_truth_and_draws_it(
    name, limit, tmp_path, monkeypatch, request, capsys
):
    if name == "jax_operator":
        jax = pytest.importorskip("jax")
        request.addfinalizer(
            partial(jax.config.update, "jax_enable_x64", jax.config.jax_enable_x64)
        )
    run(name, tmp_path, monkeypatch)
    assert float(re.search(r"truth: ([\d.]+)%", capsys.readouterr().out)[1]) < limit


def test_the_reservoir_is_filled_and_emptied_within_its_limits(tmp_path, monkeypatch):
    level = run("reservoir", tmp_path, monkeypatch)["level"]
    assert (level.min(), level.max()) == pytest.approx((0, 30), abs=1e-3)
