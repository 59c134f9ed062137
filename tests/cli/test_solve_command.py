import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.cli import solve as command
from matfree_ipm.cli.main import main

WORKSHOP = Path(__file__).parents[1] / "samples" / "workshop.mps"
CONFLICT = (
    "Min\n x + y + w\nst\n need: x + y >= 5\n cap: y <= 1\n idle: w <= 9\nBounds\n x <= 2\nEnd"
)
RUNAWAY = "Max\n x + w\nst\n tie: x - 2 y = 0\n idle: w <= 9\nEnd"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Solve a model given as text, in an empty folder. Gives the code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*options, model=None):
        Path("model").write_text(model or WORKSHOP.read_text())
        return main(["solve", "model", *options]), *capsys.readouterr()

    return run


def test_the_summary(run):
    code, out, err = run("--basis")
    fields = dict(line.split(None, 1) for line in out.split("\n\n")[0].splitlines())
    assert (code, err, fields["status"], fields["objective"]) == (0, "", "optimal", "36")
    assert fields["problem"] == "workshop (LP, maximize), 3 rows, 2 columns"


@pytest.mark.parametrize("solver", ["cg", "minres", "lsmr", "direct"])
def test_json_stays_clean_beside_progress(run, solver):
    code, out, err = run("--json", "--verbose", "--tol=1e-8", "--linear-solver", solver)
    report = json.loads(out)
    assert (code, report["status"], report["linear_solver"]) == (0, "optimal", solver)
    assert report["objective"] == pytest.approx(36)
    assert max(report["residuals"].values()) <= 1e-8
    assert len(err.splitlines()) > report["iterations"]


def test_the_output_holds_the_result_and_the_names(run):
    run("--basis", "--output", "plan.npz")
    assert mf.load_result("plan.npz").basis.rows.tolist() == ["basic", "upper", "upper"]
    with np.load("plan.npz") as saved:
        plan = dict(zip(saved["column_names"], saved["x"], strict=True))
    assert plan == pytest.approx({"desks": 2, "shelves": 6})


def test_polish(run):
    assert json.loads(run("--polish", "--json")[1])["polished"]


def test_a_checkpoint_is_resumed(run):
    assert run("--checkpoint=state.npz", "--max-iter=2")[0] == 1
    assert Path("state.npz").exists()
    code, out, _ = run("--checkpoint=state.npz", "--json")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(36, rel=1e-5))


def test_infeasibility_is_traced_to_rows_and_bounds(run):
    code, out, _ = run(model=CONFLICT)
    assert code == 3
    assert all(line in out for line in ("need >= 5", "cap <= 1", "x <= 2"))
    certificate = json.loads(run("--json", model=CONFLICT)[1])["certificate"]
    sign = {"lower": 1, "upper": -1}
    parts = certificate["rows"] + certificate["bounds"]
    total = sum(sign[part["side"]] * part["weight"] * part["limit"] for part in parts)
    assert total == pytest.approx(certificate["value"], rel=1e-3) and total > 0


def test_unboundedness_is_traced_to_columns(run):
    code, out, _ = run("--json", model=RUNAWAY)
    rates = {part["name"]: part["weight"] for part in json.loads(out)["certificate"]["direction"]}
    assert (code, rates) == (4, pytest.approx({"x": 1, "y": 0.5}, rel=1e-4))


def test_names_cannot_drive_the_terminal(run):
    model = WORKSHOP.read_text().replace("sawing", "\x1b[2J").replace("workshop", "[red]\a")
    code, out, _ = run(model=model.replace("2.0            sanding", "-2 sanding"))
    assert code == 3 and r"\x1b[2J <= -2" in out and r"[red]\x07" in out


def test_ctrl_c_keeps_the_best_iterate(run, monkeypatch):
    def press(state):
        if state.iteration == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(command, "solve", lambda p, **given: mf.solve(p, callback=press, **given))
    code, out, _ = run("--output=best.npz")
    assert (code, mf.load_result("best.npz").status) == (130, "interrupted")
    assert "interrupted" in out


def test_integers_need_relax(run):
    model = "Max\n x\nst\n 2 x <= 3\nGeneral\n x\nEnd"
    assert "--relax" in run(model=model)[2]
    report = json.loads(run("--relax", "--json", model=model)[1])
    assert report["objective"] == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "model", "cause"),
    [
        (["--tol=-1"], None, "tol must be"),
        (["--output=nowhere/plan.npz"], None, "no folder nowhere"),
        (["--output=model"], None, "also reads it"),
        (["--checkpoint=model"], None, "also reads it"),
        (["--output=."], None, "is a folder"),
        ([], "a,b\n1,2", "model: line 1: expected a section"),
        (["--basis"], "Min\n x + [ x^2 ]/2\nEnd", "needs a linear program"),
        ([], "Min\n x + [ - x^2 ]/2\nEnd", "convex"),
    ],
)
def test_a_mistake_is_one_line(run, options, model, cause):
    code, out, err = run(*options, model=model)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("matfree-ipm: error: ") and cause in err


def test_the_module_runs_as_the_command(tmp_path):
    words = [sys.executable, "-m", "matfree_ipm", "solve", "absent.mps"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr == "matfree-ipm: error: absent.mps: No such file or directory\n"
