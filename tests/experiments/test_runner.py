import importlib
import time
from pathlib import Path

import pytest

from experiments import plots, race
from experiments.__main__ import main
from experiments.config import Config
from experiments.studies import implicit, survey, sweep

CONFIGS = Path(__file__).parents[2] / "configs"


def enter_toy(options, shared):
    """Solvers whose error is a multiple of the tolerance, or that misbehave."""

    def solve(tolerance):
        if options["case"] != "practice" and options["solver"] == "hangs":
            time.sleep(600)
        return tolerance * {"exact": 1, "loose": 5, "hopeless": 1e9, "hangs": 1}[options["solver"]]

    return race.Entry(solve, lambda error: {"error": error})


def test_a_race_tightens_tolerances_and_shows_every_loss(tmp_path):
    path = tmp_path / "toy.toml"
    solvers = ["loose", "hopeless", "unknown", "hangs"]
    path.write_text(f"cases = ['a']\nwarm_up = 'practice'\ntime_limit = 0.2\nsolvers = {solvers}")
    loose, hopeless, unknown, hangs = race.race(Config(path), enter_toy)
    assert (loose["outcome"], loose["asked"]) == ("solved", pytest.approx(1e-7))
    assert hopeless["outcome"] == "inaccurate"
    assert unknown["outcome"].startswith("failed: KeyError")
    assert hangs["outcome"] == "time limit"


def test_a_run_prints_and_writes_its_table_and_plot(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    changes = ["--set", "cases=8,30", "--set", "solvers=stored", "--output", str(tmp_path)]
    assert main([str(CONFIGS / "polygon.toml"), *changes]) == 0
    printed = capsys.readouterr().out
    assert printed == (tmp_path / "polygon.md").read_text()
    assert "Hardware" in printed and "numba" in printed
    assert printed.count("| stored | solved |") == 2
    assert (tmp_path / "polygon.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_line_overrides_cases_and_solvers():
    path = CONFIGS / "qap.toml"
    assert Config(path).options("nug20-4", "matfree")["accuracy"] == 1e-4
    options = Config(path, ["accuracy=0.5", "settings.rank=7"]).options("nug20-4", "matfree")
    assert (options["accuracy"], options["settings"], options["attempts"]) == (0.5, {"rank": 7}, 1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["absent.toml"], "cannot read"),
        (["small.toml", "--set", "cses=3"], "no option cses"),
        (["small.toml", "--set", "cases"], "key=value"),
        (["small.toml", "--set", "study=none"], "no study 'none'"),
        (["small.toml", "--set", "time_limit=5s"], "time_limit must be"),
        (["sweep.toml"], "MATFREE_IPM_DATA"),
    ],
)
def test_a_mistake_is_explained(arguments, complaint, capsys, monkeypatch):
    monkeypatch.delenv("MATFREE_IPM_DATA", raising=False)
    assert main([str(CONFIGS / arguments[0]), *arguments[1:]]) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_config_names_a_study_and_is_in_the_index(path):
    config = Config(path)
    study = importlib.import_module(f"experiments.studies.{config['study']}")
    assert config["title"] and study.COLUMNS and callable(study.run)
    assert f"`{path.stem}`" in (CONFIGS.parent / "experiments" / "README.md").read_text()


def test_kernels_agree_with_the_code_beside_them():
    changes = ["length=400", "dense_rows=5", "facilities=5", "repeats=1"]
    config = Config(CONFIGS / "kernels.toml", changes)
    rows = list(importlib.import_module("experiments.studies.kernels").run(config))
    assert max(row["difference"] or 0 for row in rows) < 1e-12


@pytest.mark.parametrize("solver", ["nystrom", "piqp", "osqp", "scs"])
def test_a_peer_on_an_implicit_problem_passes_the_checker(solver):
    if solver != "nystrom":
        pytest.importorskip(solver)
    entry = implicit.enter(Config(CONFIGS / "implicit.toml").options("practice", solver), None)
    assert entry.judge(entry.solve(1e-8))["error"] < 1e-5


def test_the_profile_and_the_summary_count_only_what_was_solved():
    cells = [("p", "a", "solved", 1), ("p", "b", "solved", 3), ("q", "a", "stalled", 1)]
    rows = [
        {"case": f"set/{case}", "solver": solver, "outcome": outcome, "seconds": seconds}
        | {"charged": seconds if outcome == "solved" else 7}
        for case, solver, outcome, seconds in [*cells, ("q", "b", "solved", 5)]
    ]
    assert plots.time_ratios(rows) == {"a": [1], "b": [1, 3]}
    assert "| set | a | 1 of 2 | 0 | 0 | 1 | 3 |" in sweep.summary(rows)
    assert "| set | a | stalled | q |" in sweep.summary(rows)


def test_the_survey_counts_a_good_point_only_if_it_is_claimed():
    options = Config(CONFIGS / "survey.toml", ["sizes=50,60"]).options("transport/1", "stored")
    program = survey.share(options)
    entry = survey.enter(options, program)
    answer = entry.solve(1e-6)
    assert entry.judge(answer)["error"] <= 1e-6
    assert entry.judge(answer._replace(cells={"status": "stalled"}))["error"] > 1

    outcomes = ["solved", "stalled", "inaccurate", "dual infeasible"]
    runs = [
        {"case": f"m/{k}", "outcome": outcome, "iterations": 10 * k, "seconds": k}
        for k, outcome in enumerate(outcomes)
    ]
    summary = survey.summary([{"solver": "a", "runs": runs}])
    assert "| a | 4 | 25.0% | 2 | 15 | 30 | 1.5 |" in summary
    assert "| a | stalled | m/1 |" in summary
