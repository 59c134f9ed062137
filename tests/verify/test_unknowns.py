import numpy as np
import pytest

from matfree_ipm.verify.unknowns import Columns
from tests import planted

INF = np.inf


def unknowns_at(x, **keywords):
    return Columns(planted.model_of(c=0 * x, **keywords), x.view(float))


@pytest.mark.parametrize("penalized", [False, True])
def test_the_split_matches_numpy(penalized, rng):
    x, gradient = rng.standard_normal((2, 60))
    lower, upper, _ = planted.sides_around(rng, x)
    upper[upper == INF] = rng.choice([INF, 1e12], (upper == INF).sum())
    w = rng.random(60) * penalized
    u = np.select([lower >= 0, upper <= 0], [w, -w], np.clip(-gradient, -w, w))
    side = np.where(gradient + u > 0, lower, upper)
    near = np.abs(x - side) <= np.abs(x) + 1
    found = unknowns_at(x, lower=lower, upper=upper, l1=w).split(gradient, 1.0)
    assert found.z == pytest.approx(near * (gradient + u))
    assert found.residual == pytest.approx(gradient + u - found.z)
    products = found.z * (x - np.where(near, side, 0))
    assert found.complementarity == pytest.approx(w * np.abs(x) - u * x + products)
    assert found.subgradient_norm == pytest.approx(np.linalg.norm(u))
    assert found.x_times_residual == pytest.approx(x @ found.residual)


def test_the_gap_is_what_a_search_along_each_column_gains(rng):
    x, gradient = rng.uniform(-1, 1, (2, 40))
    lower, upper = x - rng.choice([0, 0.1, 2], 40), x + rng.choice([0, 0.1, 2], 40)
    l1, l2 = rng.random((2, 40)) * (rng.random((2, 40)) < 0.6)

    def lagrangian(v):
        return l1 * np.abs(v) + l2 * v**2 / 2 + 0.9 * gradient * v

    gain = lagrangian(x) - lagrangian(np.linspace(lower, upper, 20_001)).min(axis=0)
    found = unknowns_at(x, lower=lower, upper=upper, l1=l1, l2=l2).conjugate(gradient, 0.9)
    assert found.complementarity + found.remote == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize("domain", ["real", "complex"])
def test_shrinking_makes_the_gap_of_l1_finite(domain, rng):
    x, gradient = rng.standard_normal((2, 30, 1 + (domain == "complex"))) @ np.array(
        [1, 1j] if domain == "complex" else [1]
    )
    unknowns, flat = unknowns_at(x, l1=0.5, domain=domain), gradient.view(float)
    shrink = unknowns.shrink(flat)
    assert shrink == pytest.approx(0.5 / np.abs(gradient).max())
    assert unknowns.conjugate(flat, 1.0).remote.max() == INF
    found = unknowns.conjugate(flat, shrink)
    assert not found.remote.any()
    expected = 0.5 * np.abs(x) + shrink * (gradient.conj() * x).real
    assert found.complementarity == pytest.approx(expected)
