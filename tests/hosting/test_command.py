"""The command among a user's files, and under a scheduler."""

import json
import os
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.cli.main import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX files and signals")

COMMAND = [sys.executable, "-m", "matfree_ipm"]
MODEL = "Maximize\n 2 chairs + tables\nSubject To\n wood: chairs + tables <= 7\nEnd\n"
NMR = ["nmr", "--kernels", "cpmg", "-o", "."]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.lp").write_text(MODEL)
    times = np.arange(1, 120) / 200
    decay = np.column_stack((times, np.exp(-times / 0.1) + rng.normal(0, 0.003, times.size)))
    np.savetxt("decay.csv", decay, delimiter=",", header="time (s),signal", comments="")
    (tmp_path / "qap.dat").write_text(" ".join(map(str, [16, *rng.integers(20, size=512)])))
    return tmp_path


def command(*words, **options):
    return subprocess.run([*COMMAND, *words], capture_output=True, text=True, **options)


def test_sigterm_gives_the_bound_and_code_143(folder):
    words = ["qap", "qap.dat", "--tol", "1e-13", "--checkpoint", "state.npz", "--json"]
    with subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (folder / "state.npz").exists():
            time.sleep(0.01)
        process.terminate(), time.sleep(0.005), process.terminate()
        summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["status"]) == (143, "interrupted")
    assert summary["lower_bound"] <= summary["upper_bound"]


def test_the_handler_is_gone_after_the_command():
    before = signal.getsignal(signal.SIGTERM)
    assert main(["solve", "model.lp"]) == 0
    assert signal.getsignal(signal.SIGTERM) is before


def test_a_checkpoint_that_cannot_be_written_is_one_warning(folder):
    import resource

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))

    done = command("solve", "model.lp", "--checkpoint", "state.npz", preexec_fn=no_room)
    assert done.returncode == 0 and done.stderr.count("warning: cannot write the checkpoint") == 1
    assert not list(folder.glob("*state*"))


def test_another_model_is_not_replaced(folder, capsys):
    (folder / "other.lp").write_text(MODEL)
    assert main(["solve", "model.lp", "-o", "other.lp"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (folder / "other.lp").read_text() == MODEL


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["solve", "model.lp", "-o", "mine.npz"], "mine.npz"),
        (["solve", "model.lp", "--checkpoint", "mine.npz"], "mine.npz"),
        (["demo", "-o", "mine.npz"], "mine.npz"),
        (["demo", "nmr", "-o", "photo.png"], "photo.png"),
        ([*NMR, "decay.csv"], "decay.png"),
        ([*NMR, "decay.csv"], "decay.peaks.csv"),
        ([*NMR, "decay.csv"], "decay.inversion.npz"),
        ([*NMR, "decay.csv", "model.lp"], "nmr.summary.csv"),
    ],
)
def test_no_command_replaces_a_file_of_the_users(words, name, folder):
    with (folder / name).open("wb") as file:
        np.savez(file, x=[1.0])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(words) == 2
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_input_is_kept_under_any_name(folder):
    os.link("model.lp", "same.npz")
    assert main(["solve", "model.lp", "-o", "same.npz"]) == 2
    assert main([*NMR, "decay.csv", "--figure", "none"]) == 0
    changed = (folder / "decay.fit.csv").stat().st_ino
    assert main([*NMR, "decay.csv", "decay.fit.csv", "--figure", "none"]) == 2
    assert (folder / "decay.fit.csv").stat().st_ino == changed


def test_a_link_is_followed_and_permissions_are_kept(folder):
    assert main(["solve", "model.lp", "-o", "target.npz", "--max-iter", "0"]) == 1
    (folder / "target.npz").chmod(0o640)
    (folder / "link.npz").symlink_to("target.npz")
    assert main(["solve", "model.lp", "-o", "link.npz", "--overwrite"]) == 0
    assert (folder / "link.npz").is_symlink() and mf.load_result("target.npz").status == "optimal"
    assert stat.S_IMODE((folder / "target.npz").stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(folder):
    os.mkfifo("pipe")
    with subprocess.Popen([*COMMAND, "solve", "model.lp", "-o", "pipe"]) as process:
        (folder / "copy.npz").write_bytes((folder / "pipe").read_bytes())
    assert process.returncode == 0 and (folder / "pipe").is_fifo()
    assert mf.load_result("copy.npz").objective == pytest.approx(14, rel=1e-5)


def test_the_answer_is_shown_by_name(folder, capsys):
    main(["solve", "model.lp", "--polish"])
    assert capsys.readouterr().out.endswith("Solution:\n  chairs   7\n  tables   0\n")
    total = " + ".join(f"x{k}" for k in range(50))
    (folder / "wide.lp").write_text(f"Minimize\n {total}\nSubject To\n {total} >= 100\nEnd\n")
    main(["solve", "wide.lp"])
    out = capsys.readouterr().out
    assert "x9 " in out and "x10" not in out and "and 40 more" in out
    main(["solve", "wide.lp", "--json"])
    assert sum(json.loads(capsys.readouterr().out)["x"].values()) == pytest.approx(100)
