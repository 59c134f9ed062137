"""A seeded sample of the survey: every textbook model is solved, by an independent check."""

import numpy as np
import pytest

from experiments.programs import enter_program
from experiments.textbook import MODELS

FROM_PRODUCTS = ["production", "transport", "predictive", "shortfall", "huber", "truss", "banded"]
CASES = [(name, "stored") for name in MODELS] + [(name, "products") for name in FROM_PRODUCTS]


@pytest.mark.parametrize(("name", "access"), CASES)
def test_a_small_draw_is_solved(name, access):
    program = MODELS[name](np.random.default_rng(0), 150)
    options = {"solver": "matfree", "products_only": access == "products"}
    entry = enter_program(options | {"time_limit": 300, "settings": {}}, program)
    row = entry.judge(entry.solve(1e-6))
    assert row["status"] == "optimal"
    assert row["error"] <= 1e-6
