import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.first_order.envelope_kernels import move_in_plane, plane_derivatives, proximal_step
from tests.planted import products_only

T = 0.3
KINDS = pytest.mark.parametrize("kind", ["real", "nonnegative", "complex"])
PENALTIES = pytest.mark.parametrize("kind", ["real", "nonnegative", "boxed", "complex"])


def draw(rng, kind, *shape):
    return rng.standard_normal(shape) + (
        1j * rng.standard_normal(shape) if kind == "complex" else 0
    )


def penalty_of(rng, kind):
    lower, upper = np.array([0.0 if kind == "nonnegative" else -np.inf]), np.array([np.inf])
    if kind == "boxed":
        lower, upper = np.sort(rng.standard_normal((2, 50)), axis=0)
    return rng.random(50), rng.random(50), lower, upper


def prox(v, l1, l2, lower, upper):
    x = np.sign(v) * np.maximum(np.abs(v) - T * l1, 0) / (1 + T * l2)
    return x if np.iscomplexobj(x) else np.clip(x, lower, upper)


@PENALTIES
def test_the_proximal_step_matches_numpy(rng, kind):
    (y, g), penalty = draw(rng, kind, 2, 50), penalty_of(rng, kind)
    x, value = proximal_step(y, g, T, penalty)
    np.testing.assert_allclose(x, prox(y - T * g, *penalty), atol=1e-14)
    assert value == pytest.approx(penalty[0] @ np.abs(x) + penalty[1] @ np.abs(x) ** 2 / 2)


@PENALTIES
def test_the_planes_derivatives_match_differences_of_the_envelope(rng, kind):
    C, (y, w, x), penalty = (
        draw(rng, kind, 50, 50) / 20,
        draw(rng, kind, 3, 50),
        penalty_of(rng, kind),
    )
    H = C.conj().T @ C

    def envelope(a, b):
        point = y + a * (x - y) + b * w
        g = H @ point
        step = prox(point - T * g, *penalty) - point
        size = np.abs(point + step)
        smooth = np.vdot(g, point / 2 + step).real + np.vdot(step, step).real / (2 * T)
        return T * (smooth + penalty[0] @ size + penalty[1] @ size**2 / 2)

    def derivatives(a, b):
        return np.array(plane_derivatives((y, H @ y, w, H @ w, x, -H @ x), a, b, T, penalty))

    h, found = 1e-6, derivatives(0.7, 0.4)
    slopes = (
        envelope(0.7 + h, 0.4) - envelope(0.7 - h, 0.4),
        envelope(0.7, 0.4 + h) - envelope(0.7, 0.4 - h),
    )
    np.testing.assert_allclose(found[:2], np.array(slopes) / (2 * h), rtol=1e-6)
    np.testing.assert_allclose(found[2:4], (derivatives(0.7 + h, 0.4) - found)[:2] / h, rtol=1e-4)
    assert found[4] == pytest.approx((derivatives(0.7, 0.4 + h) - found)[1] / h, rel=1e-4)


def test_the_move_matches_numpy(rng):
    y, g, w, Hw, x, correlation = rng.standard_normal((6, 50))
    points = tuple(v.copy() for v in (y, g, w, Hw, x, correlation))
    move_in_plane(points, 2.0, 0.5)
    step, image = 2 * (x - y) + w / 2, 2 * (-correlation - g) + Hw / 2
    np.testing.assert_allclose(points[:4], [y + step, g + image, step, image])


@KINDS
@pytest.mark.parametrize("l2", [0, 0.1])
def test_an_easy_lasso_ends_in_this_phase_at_the_interior_point_answer(rng, kind, l2):
    C = draw(rng, kind, 100, 200) / 10
    d = C[:, :8].sum(axis=1) + 0.01 * draw(rng, kind, 100)
    terms = {"l1": rng.uniform(0.05, 0.1, 200), "l2": l2, "tol": 1e-9}
    terms |= {"nonnegative": {"lower": 0}, "complex": {"domain": "complex"}}.get(kind, {})
    quick, plain = (mf.least_squares(C, d, first_order=it, **terms) for it in (True, False))
    assert quick.status == plain.status == "optimal"
    assert {line.phase for line in quick.history} == {"first order"}
    assert {line.phase for line in plain.history} == {"interior point"}
    np.testing.assert_allclose(quick.x, plain.x, atol=1e-5)


def test_a_hard_lasso_is_handed_over(rng):
    C = np.exp(-0.5 * ((np.arange(300)[:, None] - np.arange(300)) / 4) ** 2)
    d = C @ (rng.random(300) < 0.05) + 1e-3 * rng.standard_normal(300)
    result = mf.least_squares(products_only(C), d, l1=1e-3, tol=1e-8)
    phases = [line.phase for line in result.history]
    assert result.status == "optimal" and phases[-1] == "interior point"
    assert 0 < phases.count("first order") <= 5
