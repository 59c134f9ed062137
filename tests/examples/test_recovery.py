import re
import runpy
import sys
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
    "inverse_laplace": 20,
}


@pytest.mark.parametrize(("name", "limit"), LARGEST_ERROR_PERCENT.items())
def test_an_example_recovers_its_truth_and_draws_it(name, limit, tmp_path, monkeypatch, capsys):
    picture = tmp_path / "picture.png"
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, "--small", "--output", str(picture)])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert float(re.search(r"truth: ([\d.]+)%", capsys.readouterr().out)[1]) < limit
    assert picture.read_bytes().startswith(b"\x89PNG")
