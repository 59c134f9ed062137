"""No command loses a result or an edit, or tells where its input lies."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.cli import solve
from matfree_ipm.cli.main import main
from matfree_ipm.cli.outputs import short_names

QUICK = "--kernels cpmg --grids 12 --l2 0.01"
COMMANDS = {
    "solve": "solve {day}/model.lp -o out/result.npz",
    "demo": "demo --size 256 -o out/result.npz",
    "figure": "demo nmr --max-iter 1 -o out/map.svg",
    "nmr": f"nmr {{day}}/data.csv {QUICK} --figure svg -o out",
    "batch": f"nmr {{day}}/data.csv {{day}}/copy.csv {QUICK} --figure none -o out",
    "stack": f"nmr {{day}}/log.csv --stack {QUICK} --figure none -o out",
}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    home, t = tmp_path / "private", np.arange(1, 41) / 200
    for number, day in enumerate((home / "monday", home / "tuesday"), 1):
        day.mkdir(parents=True)
        decay = np.exp(-t / (0.03 * number)) + np.random.default_rng(0).normal(0, 1e-3, t.size)
        for name in ("data.csv", "copy.csv"):
            np.savetxt(day / name, np.c_[t, decay], delimiter=",", header="time (s),signal")
        header = ",".join(["depth (m)", *(f"{value:g} s" for value in t)])
        rows = np.c_[[1, 2], [decay, decay]]
        np.savetxt(day / "log.csv", rows, delimiter=",", header=header, comments="")
        (day / "model.lp").write_text(f"Maximize\n x\nSubject To\n x <= {number}\nEnd\n")
        (day / "two.dat").write_text("2\n0 1\n1 0\n0 3\n3 0\n")
    (home / "out").mkdir()
    monkeypatch.chdir(home)
    return home


def written():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize("name", COMMANDS)
def test_only_overwrite_replaces_an_earlier_output(name, capsys):
    if name in ("figure", "nmr"):
        pytest.importorskip("matplotlib")
    first, second = (COMMANDS[name].format(day=day).split() for day in ("monday", "tuesday"))
    assert main(first) < 2
    for path in Path("out").iterdir():
        path.write_bytes(path.read_bytes() + b"my remark")
    before = written()
    assert main(first) == main(second) == 2
    assert "--overwrite" in capsys.readouterr().err and written() == before
    assert main([*second, "--overwrite"]) < 2
    assert written().keys() == before.keys() and b"my remark" not in b"".join(written().values())


def test_overwrite_spares_every_input():
    os.link("monday/model.lp", "out/same.npz")
    np.savetxt("out/data.fit.csv", np.ones(40))
    before = written()
    assert main(["solve", "monday/model.lp", "-o", "out/same.npz", "--overwrite"]) == 2
    words = f"nmr monday/data.csv {QUICK} --weights out/data.fit.csv -o out --overwrite"
    assert main(words.split()) == 2 and written() == before


def test_a_file_that_appears_during_the_solve_is_kept(monkeypatch, capsys):
    def slow(problem, **settings):
        Path("out/result.npz").write_text("from another job")
        return mf.solve(problem, **settings)

    monkeypatch.setattr(solve, "solve", slow)
    assert main(COMMANDS["solve"].format(day="monday").split()) == 2
    assert written() == {"result.npz": b"from another job"} and "optimal" in capsys.readouterr().out


def test_a_batch_of_errors_leaves_nothing_in_the_way():
    assert main(["nmr", "monday/model.lp", "monday/two.dat", "-o", "out", "--figure=none"]) == 2
    assert not written()


def test_no_output_holds_the_folders_above_its_input(home, capsys):
    (home / "data.csv").write_bytes((home / "monday/data.csv").read_bytes())
    (home / "bad.csv").write_text("time (s),signal\n1,2\n3,#N/A\n4,1\n")
    names = ["monday/data.csv", "tuesday/data.csv", "data.csv", "bad.csv", "absent.csv"]
    options = [*QUICK.split(), "--figure=none", "--json", "-o", str(home / "out")]
    assert main(["nmr", *(str(home / name) for name in names), *options]) == 2
    batch = capsys.readouterr().out
    assert [Path(run["path"]).as_posix() for run in json.loads(batch)] == names
    assert all(Path(file).exists() for file in json.loads(batch)[0]["files"])
    slower = mf.nmr.load("out/tuesday_data.inversion.npz").total.log_mean
    assert slower == pytest.approx([0.06], rel=0.1)
    assert main(["nmr", str(home / "monday/log.csv"), "--stack", *options]) == 0
    assert main(["qap", str(home / "monday/two.dat"), "--json"]) == 0
    assert "private" not in batch + capsys.readouterr().out + repr(written())


def test_short_names_keep_what_tells_inputs_apart():
    paths = ["/home/me/x/1/run.csv", "/mnt/y/1/run.csv", "/home/me/rocks/a/7", "/home/me/lone.csv"]
    names = [name.as_posix() for name in short_names(paths, [1, 1, 2, 1])]
    assert names == ["x/1/run.csv", "y/1/run.csv", "a/7", "lone.csv"]
