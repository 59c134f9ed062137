import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# Only a hang takes this long, even while the kernels are being compiled on a busy machine.
PATIENCE = 300


@pytest.fixture
def python(tmp_path):
    """Runs a script in a process of its own with two threads, and returns what it prints."""

    def run(code, **variables):
        script = tmp_path / "script.py"
        script.write_text(textwrap.dedent(code), encoding="utf-8")
        threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
        path = os.pathsep.join(map(str, (ROOT, ROOT / "operators")))
        environment = os.environ | threads | {"PYTHONPATH": path} | variables
        done = subprocess.run(
            [sys.executable, script],
            env=environment,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run
