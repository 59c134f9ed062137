"""Terms that have only a value and a proximal step, against the same problems with barriers."""

import numpy as np
import pylops
import pytest

import matfree_ipm as mf
from matfree_ipm.terms import L1, L2, TV, EuclideanBall, Nuclear, Proximal, Term
from tests.planted import verifier_of

pyproximal = pytest.importorskip("pyproximal")
M, N = 40, 30


class Magnitudes(Term):
    def value(self, r):
        return np.abs(r).sum()

    def prox(self, r, step):
        return np.sign(r) * np.maximum(np.abs(r) - step, 0)


def company(kind, rng):
    C, d, A = rng.standard_normal((M, N)), rng.standard_normal(M), rng.standard_normal((4, N))
    return {
        "fit": {"C": C, "d": d},
        "wide": {"C": C[:12], "d": d[:12], "l2": 0.01},
        "uneven": {"C": C * np.geomspace(1, 1e-3, N), "d": d},
        "box": {"C": C, "d": d, "l1": 0.3, "lower": -0.05, "upper": 0.2},
        "quadratic": {"Q": C.T @ C, "c": -C.T @ d, "lower": -0.1},
        "rows": {
            "c": d[:N],
            "A": A,
            "row_lower": [1, 0, -np.inf, 2],
            "row_upper": 2,
            "lower": 0,
            "upper": 5,
            "l2": 1,
        },
        "entropy": {"separable": mf.Entropy(), "A": np.abs(A), "b": np.abs(A) @ rng.random(N)},
        "complex": {"C": C + 1j * C[::-1], "d": d + 0j, "domain": "complex"},
        "small units": {"C": 1e5 * C, "d": 1e-3 * d},
    }[kind]


KINDS = "fit, wide, uneven, box, quadratic, rows, entropy, complex, small units"


@pytest.mark.parametrize("kind", KINDS.split(", "))
def test_a_proximal_step_serves_in_any_company(rng, kind):
    others, D = company(kind, rng), np.diff(np.eye(N), axis=0)
    known = mf.solve(mf.Problem(terms=[L1(1, D, 1e-9)], **others), tol=1e-8)
    for term in (Proximal(pyproximal.L1(), D, 1e-9), Magnitudes(D, 1e-9))[: 1 + (kind == "fit")]:
        found = mf.solve(mf.Problem(terms=[term], **others), first_order=False, tol=1e-5)
        assert found.status == known.status == "optimal"
        assert found.objective == pytest.approx(known.objective, rel=5e-5)


def test_a_constraint_answers_true_or_false(rng):
    C, d = rng.standard_normal((M, N)), rng.standard_normal(M)
    found = mf.least_squares(C, d, terms=[Proximal(pyproximal.EuclideanBall(0.0, 0.2))])
    known = mf.least_squares(C, d, terms=[EuclideanBall(0.2)])
    assert found.status == "optimal" and np.linalg.norm(found.x) <= 0.2 * (1 + 1e-6)
    assert found.objective == pytest.approx(known.objective, rel=1e-5)


def test_a_minimum_of_zero_is_certified(rng):
    C, D = rng.standard_normal((2, 10, N))
    result = mf.least_squares(C, np.ones(10), terms=[Proximal(pyproximal.L1(), D)], max_iter=6)
    assert result.status == "optimal" and result.objective < 1e-6


class Twice(pyproximal.L1):
    def __call__(self, x):
        return 2 * super().__call__(x)


@pytest.mark.parametrize(
    "function", [pyproximal.L0(0.1), pyproximal.Log(1.0, 1.3), pyproximal.L0Ball(3), Twice()]
)
def test_a_function_that_is_not_convex_or_has_another_prox_is_refused(rng, function):
    with pytest.raises(ValueError, match="is not convex, or its prox"):
        mf.least_squares(np.eye(N), rng.standard_normal(N), terms=[Proximal(function)])


def test_a_multiplier_that_is_no_subgradient_proves_nothing():
    """u balances the fit's gradient at x = 1, but the slope of the function is only 1."""
    verifier = verifier_of(terms=[L2(1, np.eye(1), 3.0), Proximal(pyproximal.L1())])
    assert verifier.examine(np.array([2.0]), np.empty(0), np.array([-1.0, 1])).assessment.passes
    assert not verifier.examine(np.array([1.0]), np.empty(0), np.array([-2.0, 2])).assessment.passes


@pytest.mark.parametrize("lower", [0.3, -np.inf])
def test_without_an_optimum_there_is_no_claim(lower):
    term = Proximal(pyproximal.Box(-np.inf, 0.0))
    result = mf.solve(mf.Problem(c=np.ones(3), lower=lower, terms=[term]), max_iter=4)
    assert result.status in ("stalled", "iteration_limit")


@pytest.mark.parametrize("shape", [(12, 5), (5, 12)])
@pytest.mark.parametrize("unit", [1.0, 1j])
@pytest.mark.parametrize("weight", [1e-7, 2.5, 100.0])
def test_the_nuclear_norm_shrinks_singular_values(rng, shape, unit, weight):
    data = rng.standard_normal(shape) + unit * rng.standard_normal(shape)
    U, values, V = np.linalg.svd(data, full_matrices=False)
    shrunk = U * np.maximum(values - weight, 0) @ V
    np.testing.assert_allclose(
        Nuclear(weight, shape=shape).prox(data.ravel(), 1.0), shrunk.ravel(), atol=1e-12
    )
    terms = [L2(1, None, data), Nuclear(weight, shape=shape)]
    result = mf.solve(mf.Problem(terms=terms, domain="complex" if unit == 1j else "real"))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, shrunk, atol=1e-4)


def test_low_rank_plus_sparse_is_recovered(rng):
    low = rng.standard_normal((80, 2)) @ rng.standard_normal((2, 30))
    data = low + rng.normal(0, 5, low.shape) * (rng.random(low.shape) < 0.04)
    result = mf.solve(mf.Problem(terms=[Nuclear(1, shape=low.shape), L1(0.13, target=data)]))
    assert result.status == "optimal" and np.abs(result.x - low).max() < 1e-3


def test_a_film_may_be_a_matrix_with_a_row_for_each_frame(rng):
    film = rng.standard_normal((6, 5, 4))
    terms = [Nuclear(1, shape=(6, 20)), TV(0.1, film.shape, axes=(1, 2))]
    result = mf.least_squares(pylops.Identity(film.shape), film, terms=terms)
    assert result.status == "optimal" and result.x.shape == film.shape


@pytest.mark.parametrize(
    ("term", "complaint"),
    [
        (lambda: Nuclear(1, shape=(3, 4, 2)), r"\(rows, columns\)"),
        (lambda: Nuclear([1, 2], shape=(4, 6)), "one number"),
        (lambda: Nuclear(1, shape=(6, 4)), r"\(6, 4\)"),
        (lambda: Nuclear(1, pylops.Identity((4, 6)), shape=(6, 4)), r"\(6, 4\)"),
        (lambda: Nuclear(1, np.eye(24), shape=(5, 5)), "25 entries"),
        (lambda: Proximal(abs), "method prox"),
    ],
)
def test_a_misstatement_is_named(term, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        mf.Problem(C=pylops.Identity((4, 6)), d=0, terms=[term()])
