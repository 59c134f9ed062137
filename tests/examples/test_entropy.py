import runpy
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")

EXAMPLES = Path(__file__).parents[2] / "examples"
CEILINGS = {
    "entropy_flow": {"imbalance": 1e-6, "duality gap": 1e-6},
    "entropy_laplace": {"chi-squared a sample": 1.15, "spectrum error": 0.15},
    "entropy_transport": {"distance from Sinkhorn": 1e-5},
}


@pytest.mark.parametrize("name", CEILINGS)
def test_the_example_solves_checks_and_draws(name, tmp_path, monkeypatch, capsys):
    picture = tmp_path / "picture.png"
    monkeypatch.setattr("sys.argv", [name, "--small", "--output", str(picture)])
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    report = dict(line.split(": ") for line in capsys.readouterr().out.splitlines())
    assert {value for label, value in report.items() if "status" in label} == {"optimal"}
    for label, ceiling in CEILINGS[name].items():
        assert float(report[label]) <= ceiling, label
    assert picture.read_bytes().startswith(b"\x89PNG")
