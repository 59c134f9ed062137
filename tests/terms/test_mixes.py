"""Any mix of terms, with bounds and rows, in any units, against Clarabel."""

import numpy as np
import pytest

pytest.importorskip("cvxpy")

import matfree_ipm as mf
from tests.terms.mixes import in_random_units, random_mix

SETTINGS = [
    {},
    {},
    {"linear_solver": "direct"},
    {"linear_solver": "cg", "preconditioner": "diagonal"},
    {"linear_solver": "lsmr", "rank": 5},
    {"polish": True},
]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(90))
def test_a_mix_in_random_units(seed):
    rng = np.random.default_rng(seed)
    result, error = in_random_units(rng, random_mix(rng), 6, **SETTINGS[seed % len(SETTINGS)])
    assert result.status == "optimal", result.message
    assert error <= 2e-5


@pytest.mark.parametrize("seed", range(15))
def test_a_result_verifies_as_a_warm_start_and_a_bare_x_leads_back(seed):
    problem = mf.Problem(**random_mix(np.random.default_rng(seed)).keywords())
    first = mf.solve(problem)
    again, near = (mf.solve(problem, warm_start=start) for start in (first, 1.01 * first.x))
    assert (again.status, again.iterations, near.status) == ("optimal", 0, "optimal")
    assert near.objective == pytest.approx(first.objective, rel=1e-5, abs=1e-6)
