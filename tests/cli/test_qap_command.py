import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.cli.main import main
from tests.qap.reference import cost, forced_optima, optimum, write_instance

COMMAND = [sys.executable, "-m", "matfree_ipm", "qap"]
# The last Newton steps to this tolerance take many products, so these runs can be cut short.
LONG = ["long.dat", "--verbose", "--json", "--tol", "1e-13"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["qap", *words]), *capsys.readouterr())


def signalled(words, number):
    """The output and the exit code of a command that gets a signal after three iterations."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *words], **pipes) as process:
        next(line for line in process.stderr if line.split()[:1] == ["3"])
        process.send_signal(number)
        return process.communicate(timeout=60)[0], process.returncode


def test_the_summary(run):
    flow, distance = write_instance("a.dat", 5)
    code, out, err = run("a.dat", "--verbose")
    fields = {line[:13].strip(): line[13:] for line in out.splitlines()}
    permutation = [int(word) - 1 for word in fields["permutation"].split()[:5]]
    assert (code, fields["status"]) == (0, "optimal")
    assert float(fields["upper bound"]) == cost(flow, distance, permutation)
    assert float(fields["lower bound"].split(",")[0]) <= mf.qap.bound(flow, distance).lower_bound
    assert "bound" in err


def test_a_batch_is_one_table(run):
    best = [optimum(*write_instance(name, n)) for name, n in (("a.dat", 4), ("b\x1b.dat", 5))]
    code, out, _ = run("a.dat", "b\x1b.dat")
    heading, *rows = (line.split() for line in out.splitlines())
    assert (code, heading[0]) == (0, "instance")
    assert [row[:3] for row in rows] == [["a.dat", "4", "optimal"], [r"b\x1b.dat", "5", "optimal"]]
    assert [float(row[5]) for row in rows] == best


def test_json_at_a_limit(run):
    best = optimum(*write_instance("a.dat", 6))
    code, out, _ = run("a.dat", "a.dat", "--json", "--max-iter", "1")
    first, second = json.loads(out)
    assert (code, first["status"]) == (1, "iteration_limit")
    assert first["lower_bound"] == second["lower_bound"] <= best <= first["upper_bound"]
    assert sorted(first["permutation"]) == list(range(6))


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["a.dat", "absent.dat"], "absent.dat: No such file"),
        (["a.dat", "short.dat"], "cut short"),
        (["a.dat", "huge.dat"], "GiB of memory"),
        (["a.dat", "a.dat", "--checkpoint", "state"], "give one file"),
        (["a.dat", "--checkpoint", "a.dat"], "also reads it"),
    ],
)
def test_mistakes_are_refused_before_any_solve(words, complaint, run, monkeypatch):
    monkeypatch.setattr("matfree_ipm.runtime.memory.available_bytes", lambda: 2**30)
    write_instance("a.dat", 4)
    write_instance("huge.dat", 80)
    Path("short.dat").write_text("3\n1 2 3 4 5\n")
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert complaint in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_prints_the_bounds(run):
    flow, distance = write_instance("long.dat", 14)
    out, code = signalled(LONG, signal.SIGINT)
    found = json.loads(out)
    assert (code, found["status"]) == (130, "interrupted")
    assert found["lower_bound"] < found["upper_bound"] == cost(flow, distance, found["permutation"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_run_resumes_from_its_checkpoint(run):
    write_instance("long.dat", 14)
    words = [*LONG, "--checkpoint", "state.npz"]
    assert signalled(words, signal.SIGKILL) == ("", -signal.SIGKILL)

    _, out, err = run(*words, "--tol", "1e-3")
    resumed, fresh = json.loads(out), json.loads(run(*LONG, "--tol", "1e-3")[1])
    iterations = [int(line.split()[0]) for line in err.splitlines() if line[:4].strip().isdigit()]
    assert resumed["status"] == "optimal"
    assert len(iterations) < fresh["iterations"]
    np.testing.assert_allclose(resumed["lower_bound"], fresh["lower_bound"], rtol=1e-2)

    write_instance("long.dat", 14, seed=1)
    code, _, err = run(*words)
    assert code == 2
    assert "another problem" in err


def test_level_two_stops_at_a_proof_unless_told_not_to(run):
    write_instance("a.dat", 7)
    early, whole = (
        json.loads(run("a.dat", "--level", "2", "--json", *words)[1])
        for words in ([], ["--no-early-stop"])
    )
    assert (early["status"], early["level"], early["proved_optimal"]) == ("optimal", 2, True)
    assert early["rounded_bound"] == whole["upper_bound"]
    assert early["iterations"] < whole["iterations"]
    code, out, _ = run("a.dat", "--level", "2")
    assert code == 0 and "proved optimal" in out


def test_a_third_matrix_holds_linear_costs(run, rng):
    matrices = rng.integers(10, size=(3, 5, 5))
    np.savetxt("a.dat", matrices.reshape(-1, 5), fmt="%d", header="5", comments="")
    assert json.loads(run("a.dat", "--json")[1])["upper_bound"] == optimum(*matrices)
    assert np.array_equal(mf.qap.read("a.dat", linear=True), matrices)
    with pytest.raises(ValueError, match=r"third matrix.* linear=True"):
        mf.qap.read("a.dat")


def test_the_seed_reaches_the_search(run, monkeypatch):
    seeds, Search = [], mf.qap.bounds.Search
    monkeypatch.setattr(
        mf.qap.bounds, "Search", lambda *it, **_: seeds.append(it[1]) or Search(*it)
    )
    write_instance("a.dat", 5)
    assert run("a.dat", "--seed", "7")[0] == 0 and set(seeds) == {7}


def test_exact_with_forbidden_and_fixed_assignments(run):
    flow, distance = write_instance("a.dat", 5)
    linear = np.where(np.eye(5), np.inf, 0)
    np.savetxt("a.dat", np.r_[flow, distance, linear], fmt="%g", header="5", comments="")
    code, out, _ = run("a.dat", "--exact", "--fix", "2=4", "--json")
    found = json.loads(out)
    assert (code, found["proved_optimal"], found["permutation"][1]) == (0, True, 3)
    assert found["lower_bound"] == forced_optima(flow, distance, linear)[1, 3]
    assert found["nodes"] >= 1
    assert found["assignment_bounds"][0][0] is None
    assert "none: the permutation is proved optimal" in run("a.dat", "--exact")[1]
    for words in (["2=2"], ["6=1"], ["1=2", "--fix", "1=3"]):
        code, _, err = run("a.dat", "--fix", *words)
        assert (code, "--fix" in err) == (2, True)


@pytest.mark.parametrize("method", [["--level", "sdp"], ["--exact"]])
def test_the_table_shows_known_optima(method, run):
    best = optimum(*write_instance("a.dat", 5))
    write_instance("b.dat", 4)
    Path("optima.csv").write_text(f"name,objective\nA,{2 * best}\n")
    code, out, _ = run("a.dat", "b.dat", "--optima", "optima.csv", *method)
    heading, first, second = out.splitlines()
    assert (code, "gap to known" in heading) == (0, True)
    assert (first.split()[7:9], second.split()[7:9]) == ([str(2 * best), "50.00%"], ["-", "-"])
    assert f"{2 * best}, with a gap of 50.00%" in run("a.dat", "--optima", "optima.csv", *method)[1]
