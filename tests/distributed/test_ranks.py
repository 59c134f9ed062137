"""Runs the modules of `on_ranks` under mpiexec, once for each number of ranks."""

import ast
import functools
import json
from pathlib import Path

import pytest

from tests.distributed import launch

CHECKS = [
    f"{path.stem}.{node.name}"
    for path in sorted(Path(__file__).with_name("on_ranks").glob("*.py"))
    for node in ast.parse(path.read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef) and node.name.startswith("check_")
]


# pylops-mpi's own collectives spin, which is very slow where ranks outnumber the cores.
ON_RANKS = {
    2: [check for check in CHECKS if "square_grid" not in check],
    3: [check for check in CHECKS if not check.startswith("operators.")],
    4: [check for check in CHECKS if "square_grid" in check or "groups_of_ranks" in check],
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    @functools.cache
    def on(ranks):
        words, folder = ["-m", "tests.distributed.on_ranks"], tmp_path_factory.mktemp("ranks")
        _, out, err = launch.run(ranks, *words, *ON_RANKS[ranks], cwd=folder)
        return dict(json.loads(line) for line in out.splitlines() if line.startswith('["')), err

    return on


@pytest.mark.parametrize(("ranks", "check"), [(n, it) for n in ON_RANKS for it in ON_RANKS[n]])
def test_on_every_rank(ranks, check, outcomes):
    failures, err = outcomes(ranks)
    assert check in failures, f"the job ended before this check:\n{err}"
    assert not failures[check], failures[check][0]


def test_a_failure_inside_a_users_collective_aborts_the_job():
    code, _, err = launch.run(2, "-m", "tests.distributed.on_ranks", "failures.strand_the_others")
    assert code == 1
    assert "the disk is on fire" in err
    assert "rank 1 failed and the others did not answer" in err
