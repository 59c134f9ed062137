"""Any damage to a file gives a result or a ValueError that says where, and so does any size."""

import gzip
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from matfree_ipm import nmr
from matfree_ipm.io import files
from matfree_ipm.nmr.readers import limits
from tests.nmr import writers
from tests.nmr.instruments import RUNS
from tests.nmr.mutation import damage
from tests.nmr.writers import DECAY, ECHOES, MAP, SIGNALS, lines, put

ROUNDS = 60
SAMPLES = Path(__file__).parents[1] / "samples"
LONG_FORM = [(i + 1, 1e3 * t, MAP.real[i, j]) for i in range(4) for j, t in enumerate(ECHOES)]
TIMED = "depth (m)," + ",".join(f"{1e3 * t:g} ms" for t in ECHOES) + "\n"


def packed(folder):
    path, options = writers.columns(folder)
    return put(path, gzip.compress(path.read_bytes(), mtime=0)), options


def workbook(folder):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("time (ms)", "signal"), *zip(1e3 * ECHOES, DECAY.real, strict=True)]:
        book.active.append(row)
    book.save(folder / "decay.xlsx")
    return folder / "decay.xlsx", {"kernels": "cpmg"}


def samples_by_name(folder):
    text = "A title\nsample;time (ms);signal\n" + lines(LONG_FORM, ";").replace(".", ",")
    return put(folder / "runs.csv", text), {"kernels": "cpmg"}


def long_map(folder):
    text = "delay (s),time (ms),signal\n" + lines(LONG_FORM)
    return put(folder / "map.csv", text), {"kernels": ("ir", "cpmg")}


def row_for_each_depth(folder):
    return put(folder / "log.csv", TIMED + lines(np.c_[1:5, MAP.real])), {}


def column_for_each_depth(folder):
    text = "time (ms),1 m,2 m,3 m,4 m\n" + lines(np.c_[1e3 * ECHOES, MAP.real.T])
    return put(folder / "log.csv", text), {}


def row_for_each_echo(folder):
    return put(folder / "log.csv", "depth (m),time (ms),signal\n" + lines(LONG_FORM)), {}


def image_npz(folder):
    np.savez_compressed(folder / "scan.npz", scan=MAP.reshape(2, 2, -1), t_s=ECHOES)
    return folder / "scan.npz", {}


def image_mat(folder):
    scipy.io.savemat(folder / "scan.mat", {"scan": MAP.reshape(2, 2, -1), "t_s": ECHOES})
    return folder / "scan.mat", {}


def saved(name):
    def write(folder):
        return Path(shutil.copy(SAMPLES / f"nmr_{name}.npz", folder)), {}

    write.__name__ = name
    return write


def read_runs(path, **options):
    assert all(np.isfinite(run.signal).all() for run in nmr.read_all(path, **options))


def read_stack(path):
    stack = nmr.read_stack(path, kernel="cpmg")
    assert stack.signals.shape[-1] == stack.axis.size


@np.errstate(all="ignore")  # a damaged number may be any number
def load(path):
    found = nmr.load(path)
    assert found._repr_html_()


MEASUREMENTS = [*SIGNALS, *RUNS, packed, workbook, samples_by_name, long_map]
STACKS = [row_for_each_depth, column_for_each_depth, row_for_each_echo, image_npz, image_mat]
ARCHIVES = list(map(saved, ("inversion_v1", "inversion_v2", "stack_v1")))
READERS = (
    dict.fromkeys(MEASUREMENTS, read_runs)
    | dict.fromkeys(STACKS, read_stack)
    | dict.fromkeys(ARCHIVES, load)
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", READERS)
def test_damaged_files(write, tmp_path):
    path, options = write(tmp_path)
    READERS[write](path, **options)
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    chance, refused = random.Random(write.__name__), 0
    for _ in range(ROUNDS):
        file = chance.choice(list(originals))
        file.write_bytes(damage(originals[file], chance))
        try:
            READERS[write](path, **options)
        except ValueError as error:
            assert str(tmp_path) in str(error)
            refused += 1
        file.write_bytes(originals[file])
    assert refused


@pytest.mark.parametrize(("limit", "unit"), [("MAX_BYTES", "bytes"), ("MAX_VALUES", "values")])
@pytest.mark.parametrize("write", MEASUREMENTS + STACKS)
def test_files_past_a_limit_are_refused(write, limit, unit, tmp_path, monkeypatch):
    path, options = write(tmp_path)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match=f"(?=.*{unit}).*the limit of"):
        READERS[write](path, **options)


def test_the_limit_holds_after_decompression(tmp_path, monkeypatch):
    zeros = np.zeros(100_000)
    np.savez_compressed(tmp_path / "a.npz", signal=zeros)
    scipy.io.savemat(tmp_path / "a.mat", {"signal": zeros}, do_compression=True)
    put(tmp_path / "a.csv.gz", gzip.compress(b"0,0\n" * zeros.size))
    with zipfile.ZipFile(workbook(tmp_path)[0], "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings2.xml", zeros.tobytes())
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    monkeypatch.setattr(files, "MAX_EXPANSION_BYTES", 20_000)
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 20_000
        with pytest.raises(ValueError, match="limit of 20,000 bytes"):
            nmr.read(path)
    with pytest.raises(ValueError, match="unpacks to"):
        nmr.load(tmp_path / "a.npz")


def test_a_matlab_file_with_a_damaged_tag_loses_no_variable(tmp_path):
    path, options = writers.mat(tmp_path)
    with pytest.raises(ValueError, match=r"offset 128.*type 0"):
        nmr.read(put(path, path.read_bytes().replace(b"IM\x0e", b"IM\0", 1)), **options)


def test_a_text_with_too_many_values_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    with pytest.raises(ValueError, match="2,699 values"):  # splitting would stop at 1,002
        nmr.read(put(tmp_path / "a.csv", "1,5;-2,5;3\n" * 900))
