import csv
import json
from pathlib import Path

import numpy as np
import pytest

from matfree_ipm import nmr
from matfree_ipm.cli.main import main


@pytest.fixture
def command(capsys):
    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run


def write_decay(path):
    measurement = nmr.synthetic("cpmg", 300)
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.transpose([1e3 * measurement.axes[0], measurement.signal]), delimiter=",")
    return path


def test_one_file_gives_a_report_tables_and_a_figure(command, tmp_path):
    pytest.importorskip("matplotlib")
    path, out = write_decay(tmp_path / "rock.csv"), tmp_path / "out"
    code, text, _ = command("nmr", path, "--kernels=cpmg", "--units=ms", "-o", out, "--figure=svg")
    assert code == 0 and "optimal" in text and "T2 log mean (ms)" in text
    endings = {"svg", "inversion.npz", "distribution.csv", "peaks.csv", "fit.csv"}
    assert {file.name for file in out.iterdir()} == {f"rock.{ending}" for ending in endings}
    assert nmr.load(out / "rock.inversion.npz").peaks[0].log_mean[0] == pytest.approx(0.1, rel=0.1)


def test_model_options_reach_the_inversion(command, tmp_path):
    np.savetxt(tmp_path / "w.txt", np.linspace(1, 2, 300))
    options = "--kernels cpmg --units ms --grids 1ms:1:40 --l2 0.01 --l1 1e-3 --drop-echoes 1"
    options += " --baseline --region :30ms --resamples 3 --json"
    path = write_decay(tmp_path / "rock.csv")
    code, text, _ = command("nmr", path, *options.split(), "--weights", tmp_path / "w.txt")
    report = json.loads(text)
    assert code == 0 and (report["shape"], report["grid_shape"]) == ([299], [40])
    assert report["regions"][0]["fraction"] == pytest.approx(0.4, abs=0.05)
    assert report["regions"][0]["errors"]["fraction"] > 0


def test_a_bad_file_does_not_lose_the_batch(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_decay(tmp_path / "a" / "run.csv")
    write_decay(tmp_path / "b" / "run.csv")
    (tmp_path / "=bad\x1b.csv").write_text("1,2\n3,#N/A\n4,1\n")
    options = "--kernels cpmg --units ms --l2 0.01 -o out --figure none -v"
    code, text, _ = command("nmr", ".", *options.split())
    assert code == 2 and text.count("optimal") == 2 and "line 2" in text and "\x1b" not in text
    rows = list(csv.DictReader((tmp_path / "out/nmr.summary.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["error", "optimal", "optimal"]
    assert rows[0]["path"].startswith("'=")
    assert {file.name for file in tmp_path.glob("out/*.npz")} == {
        "a_run.inversion.npz",
        "b_run.inversion.npz",
    }
    assert len(nmr.find(tmp_path)) == 3


@pytest.mark.parametrize(
    "options, complaint",
    [
        ("", "--kernels"),
        ("--kernels cpmg --l2 best", "l2 must be"),
        ("--kernels cpmg --figure pdf", "give -o"),
        ("--kernels cpmg --units ms --grids 8,8", "2 entries"),
        ("--kernels cpmg --units ms --region :2um2/ms", "is a diffusivity, where a time is needed"),
        ("--kernels cpmg", "--units"),
        ("--kernels cpmg --units ms --columns time,real,imag", "3 names for 2 columns"),
        ("--kernels cpmg --units ms --region :30", "add the unit"),
        ("--kernels cpmg --mask m.npy", "of a --stack"),
        ("--stack --resamples 5", "--stack does not take --resamples"),
    ],
)
def test_mistakes_get_one_line(command, tmp_path, options, complaint):
    code, _, error = command("nmr", write_decay(tmp_path / "rock.csv"), *options.split())
    assert code == 2 and complaint in error and error.count("\n") == 1


def test_a_limit_sets_the_exit_code(command, tmp_path):
    code, text, _ = command(
        "nmr", write_decay(tmp_path / "x.csv"), "--kernels=cpmg", "--units=ms", "--max-iter=1"
    )
    assert code == 1 and "iteration_limit" in text


def test_the_demo_recovers_what_it_planted(command):
    code, text, _ = command("demo", "nmr")
    assert code == 0 and "(recovered)" in text and "+-" in text


@pytest.mark.parametrize(
    "region, share, kind",
    [
        (":30ms", 0.4, None),
        (":30000µs", 0.4, None),
        (":0.03", 0.4, "notes"),
    ],
)
def test_a_region_takes_units_and_says_when_it_has_none(command, tmp_path, region, share, kind):
    path = write_decay(tmp_path / "rock.csv")
    _, text, _ = command("nmr", path, "--kernels=cpmg", "--units=ms", "--region", region, "--json")
    report = json.loads(text)
    assert report["regions"][0]["fraction"] == pytest.approx(share, abs=0.03)
    told = [key for key in ("notes", "warnings") if "in seconds" in " ".join(report[key])]
    assert told == [kind] * bool(kind)


def test_each_column_of_a_table_is_a_run(command, tmp_path):
    pytest.importorskip("plotly")
    t, out = np.arange(1.0, 201), tmp_path / "out"
    columns = np.transpose([t, np.exp(-t / 40), 2 * np.exp(-t / 10)])
    np.savetxt(tmp_path / "lab.csv", columns, delimiter=",", header="time (ms),../wet,dry")
    words = "nmr", tmp_path / "lab.csv", "--kernels=cpmg", "--exponentials=1", "--l2=1e-4"
    code, text, _ = command(*words, "-o", out, "--figure=html")
    assert code == 0 and "lab.csv: dry" in text
    assert {file.name for file in out.glob("*.npz")} == {
        "lab_wet.inversion.npz",
        "lab_dry.inversion.npz",
    }
    assert [file.name for file in out.glob("*.html")] == ["nmr.report.html"]
    rows = list(csv.DictReader((out / "nmr.summary.csv").read_text().splitlines()))
    assert [float(row["exponential 1 T2 (s)"]) for row in rows] == pytest.approx([0.04, 0.01])


def write_stack(*shape):
    times, t = np.linspace(0.02, 0.1, np.prod(shape)).reshape(shape), 0.005 * np.arange(1, 65)
    noise = np.random.default_rng(0).normal(0, 0.002, (*shape, t.size))
    return times, t, np.exp(-t / times[..., None]) + noise


def test_an_image(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, t, signals = write_stack(2, 3, 4)
    for name, values in {"scan": signals, "t": t, "mask": times > 0.021}.items():
        np.save(name, values)
    words = "nmr scan.npy --axes t.npy --units s --kernels cpmg --grids 10ms:1s:40"
    assert "give --stack" in command(*words.split())[2]
    code, text, progress = command(*f"{words} --stack --mask mask.npy -o out -v".split())
    assert code == 0 and "1 masked, 23 optimal" in text and "23 of 23" in progress
    found = nmr.load("out/scan.stack.npz")
    assert np.nanmax(np.abs(found.log_mean / times - 1)) < 0.03 and np.isnan(
        found.log_mean[0, 0, 0]
    )


def test_a_well_log(command, tmp_path):
    pytest.importorskip("matplotlib")
    (times, t, signals), out = write_stack(5), tmp_path / "out"
    signals[2] = -999.25
    header = ",".join(["=depth (m)", *(f"{1e3 * value:g} ms" for value in t)])
    rows = np.column_stack([1000 + 0.5 * np.arange(5), signals])
    np.savetxt(tmp_path / "well.csv", rows, "%.6g", ",", header=header, comments="")
    for _ in range(2):
        code, text, _ = command(
            "nmr",
            tmp_path / "well.csv",
            "--stack",
            "--kernels=cpmg",
            "--region=:60ms",
            "-o",
            out,
            "--overwrite",
        )
        assert code == 0 and "1 of 5 decays hold values that are not finite" in text
    first, _, null, _, last = csv.DictReader((out / "well.stack.csv").read_text().splitlines())
    assert (null["'=depth (m)"], null["status"], null["amplitude"]) == ("1001.0", "invalid", "")
    assert float(last["log mean T2 (s)"]) == pytest.approx(times[-1], rel=0.03)
    assert float(first["region 1 fraction"]) > 0.97 and (out / "well.png").exists()


def test_every_key_of_json_is_documented(command, tmp_path):
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    page = (Path(__file__).parents[2] / "docs/nmr.md").read_text("utf-8")
    section = page.partition("### JSON")[2].partition("\n## ")[0]
    path, found = write_decay(tmp_path / "rock.csv"), set()
    common = "--kernels cpmg --units ms --grids 20 --l2 0.1 --region :30ms --json"
    (log := tmp_path / "log.csv").write_text("depth,1,20,40\n1,9,5,3\n2,8,5,2\n")
    for words in ([path, "--resamples=2", "--exponentials=1"], [log, "--stack"]):
        found |= keys(json.loads(command("nmr", *words, *common.split())[1]))
    assert {key for key in found - {"optimal"} if f"`{key}`" not in section} == set()
