import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = str(Path(__file__).parents[2] / "examples" / "bell.py")


def test_it_finds_the_known_visibilities(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [SCRIPT, "2", "3", "4", "5"])
    runpy.run_path(SCRIPT, run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[1] for row in rows] == ["17", "65", "257", "1,025"]
    assert {row[2] for row in rows} == {"optimal"}
    found = [float(row[3]) for row in rows]
    assert found == pytest.approx([0.5**0.5, 0.5, 0.125**0.5, 0.25], abs=1e-5)


def test_each_choice_of_measurements_has_a_distribution():
    chances = runpy.run_path(SCRIPT)["ghz_probabilities"](3).reshape((2, 2) * 3)
    np.testing.assert_allclose(chances.sum(axis=(1, 3, 5)), 1)
