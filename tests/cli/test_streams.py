"""A command whose standard streams are closed, or lose their reader."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

MODEL = Path(__file__).parents[1] / "samples/workshop.mps"
COMMAND = [sys.executable, "-m", "matfree_ipm", "solve", str(MODEL), "--json", "--verbose"]

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")


@pytest.fixture
def broken_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_the_solve_outlives_the_reader_of_its_log(broken_pipe):
    done = subprocess.run(COMMAND, stdout=subprocess.PIPE, stderr=broken_pipe)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "optimal")


def test_a_closed_log_does_not_spill_into_the_output():
    done = subprocess.run(["sh", "-c", '"$@" 2>&-', "sh", *COMMAND], stdout=subprocess.PIPE)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "optimal")


def test_the_result_is_saved_when_the_output_has_no_reader(broken_pipe, tmp_path):
    words = [*COMMAND, "-o", tmp_path / "plan.npz"]
    done = subprocess.run(words, stdout=broken_pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 141
    assert "Error" not in done.stderr
    assert (tmp_path / "plan.npz").exists()
