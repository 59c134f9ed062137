"""With NUMBA_DISABLE_JIT=1, the kernels run as Python and give the answers of compiled ones."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf


def answers():
    rng = np.random.default_rng(0)
    A = sp.random_array((40, 70), density=0.2, rng=rng) + sp.eye_array(40, 70)
    program = mf.Problem(c=rng.random(70), A=A, b=A.sum(axis=1), lower=0)
    C, d = rng.standard_normal((12, 20)), rng.standard_normal(12)
    solves = {
        "sparse factor": mf.solve(program, linear_solver="direct"),
        "lasso": mf.least_squares(C, d, l1=1),
        "complex lasso": mf.least_squares(C, d + 1j * d[::-1], l1=1, domain="complex"),
        "total variation": mf.least_squares(C, d, terms=[mf.terms.TV(1, (4, 5))]),
    }
    assert {result.status for result in solves.values()} == {"optimal"}
    flow, distance = rng.integers(9, size=(2, 5, 5)) * (1 - np.eye(5))
    times, grid = 0.01 * np.arange(1, 25), np.geomspace(0.01, 1, 12)
    decays = np.exp(-times / 0.05) + rng.normal(0, 0.01, (2, 24))
    return {name: result.objective for name, result in solves.items()} | {
        "qap": mf.qap.bound(flow, distance).lower_bound,
        "nmr": mf.nmr.invert_stack(decays, times, "cpmg", grids=grid).log_mean.sum(),
    }


def test_the_answers_are_the_same():
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", __file__],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(answers(), rel=1e-4)


if __name__ == "__main__":
    print(json.dumps(answers()))
