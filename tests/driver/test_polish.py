import numpy as np
import pytest

import matfree_ipm as mf
from tests.planted import assert_optimal, plant, solve


@pytest.mark.parametrize("access", ["stored", "products"])
@pytest.mark.parametrize("mix", ["", "Q", "C", "l1", "Q C l1 l2"])
@pytest.mark.parametrize("seed", range(3))
def test_active_bounds_are_met_exactly(access, mix, seed):
    keywords, x, _, z = plant(np.random.default_rng(seed), mix.split())
    result = solve(keywords, access, polish=True)
    assert_optimal(keywords, result)
    assert result.polished
    np.testing.assert_array_equal(result.x[np.abs(z) > 0.05], x[np.abs(z) > 0.05])


@pytest.mark.parametrize("first_order", [True, False])
@pytest.mark.parametrize("domain", ["real", "complex"])
def test_a_lasso_gets_exact_zeros(rng, domain, first_order):
    d = rng.standard_normal(200) + (1j * rng.standard_normal(200) if domain == "complex" else 0)
    settings = {"domain": domain, "first_order": first_order, "tol": 1e-8}
    result = mf.least_squares(np.eye(200), d, l1=1, polish=True, **settings)
    assert result.polished
    np.testing.assert_array_equal(result.x == 0, np.abs(d) <= 1)


def test_a_point_that_does_not_verify_is_not_returned(rng, monkeypatch):
    def wrong(iterate, settings):
        yield np.zeros(iterate.form.n), np.zeros(iterate.form.m), None

    monkeypatch.setattr("matfree_ipm.driver.methods.interior_point.polished_points", wrong)
    keywords = plant(rng).keywords
    result = solve(keywords, polish=True)
    assert_optimal(keywords, result)
    assert not result.polished and "no polished point" in result.message
