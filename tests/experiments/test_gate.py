from pathlib import Path

import pytest

from experiments.config import Config
from experiments.studies import gate

GATE = Path(__file__).parents[2] / "configs" / "gate.toml"


def test_every_case_has_stored_counts():
    stored = GATE.with_suffix(".csv").read_text().splitlines()[1:]
    assert [line.split(",")[0] for line in stored] == Config(GATE)["cases"]


@pytest.mark.parametrize(
    ("change", "holds"),
    [("seed=0", True), ("settings.rank=0", False), ("settings.max_iter=1", False)],
)
def test_the_gate_fails_for_more_products_or_another_status(change, holds, tmp_path):
    (copy := tmp_path / "gate.toml").write_text(GATE.read_text())
    list(gate.run(Config(copy, ["cases=density", "size=500", "store=true"])))
    assert gate.holds(list(gate.run(Config(copy, ["cases=density", "size=500", change])))) == holds
