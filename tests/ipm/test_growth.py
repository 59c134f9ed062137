"""μ grows where the solution is far larger than the start."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.runtime.steering import steered
from tests.planted import products_only


def account(periods=800, growth=1000.0):
    """A deposit of 1 in each period. Interest outruns the discount, so all is withdrawn last."""
    rate, eye = growth ** (1 / periods), sp.eye_array(periods)
    A = sp.hstack([eye - rate * sp.eye_array(periods, k=-1), eye], format="csr")
    worth = rate ** (-0.6 * np.arange(periods))
    least = -worth[-1] * (growth - 1) / (rate - 1)
    return {"c": np.r_[np.zeros(periods), -worth], "A": A, "b": 1, "lower": 0}, least


@pytest.mark.parametrize("show", [sp.csr_array, products_only])
def test_a_savings_account_takes_few_iterations(show):
    keywords, least = account()
    result = mf.solve(mf.Problem(**keywords | {"A": show(keywords["A"])}))
    assert result.status == "optimal" and result.iterations <= 40
    assert result.objective == pytest.approx(least, rel=1e-5)
    assert max(it.mu for it in result.history) > 10 * result.history[0].mu


def test_it_takes_many_without_growth():
    with steered(growth_gain=0):
        assert mf.solve(mf.Problem(**account()[0]), max_iter=40).status == "iteration_limit"
