from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from experiments import race
from experiments.config import Config
from experiments.jobs import JOBS

CONFIG = Config(Path(__file__).parents[2] / "configs" / "jobs.toml")
SIZES = {"declipping": 64, "group_lasso": 256, "logistic_regression": 60, "low_rank_plus_sparse": 8}


@pytest.mark.parametrize("name", JOBS)
def test_the_problem_the_objective_and_the_peers_of_a_job_agree(name):
    if name == "logistic_regression":
        pytest.importorskip("sklearn")
    problem, objective, peers = JOBS[name](np.random.default_rng(0), SIZES.get(name, 10))
    assert CONFIG.options(name)["solvers"] == ["matfree", *peers] and name in CONFIG["cases"]
    result = mf.solve(problem, tol=1e-5)
    assert objective(result.x) == pytest.approx(result.objective, rel=1e-4)
    for peer in peers.values():
        excesses = (objective(x) / result.objective - 1 for x in islice(peer(1e-9), 200))
        assert any(abs(it) < 1e-3 for it in excesses)


def test_a_speedup_is_over_the_best_peer_and_a_failure_counts_as_zero():
    cells = [("p", "matfree", "solved", 1), ("p", "a", "solved", 8), ("p", "b", "inaccurate", 1)]
    cells += [("q", "matfree", "solved", 2), ("q", "a", "time limit", 4), ("q", "b", "solved", 5)]
    rows = [dict(zip(("case", "solver", "outcome", "seconds"), it, strict=True)) for it in cells]
    assert "| matfree | 2 | 2 | q | 4 |" in race.speedups(rows)
    rows[0]["outcome"] = "stalled"
    assert "| matfree | 2 | 0 | p | 0 |" in race.speedups(rows)
