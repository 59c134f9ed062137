import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.verify.rays import descent_ray, farkas_ray
from tests.planted import model_of, products_only

# x₀ − x₁ ≥ 2 and x₀ − x₁ ≤ 1.
CONFLICT = {"A": [[1, -1], [1, -1]], "row_lower": [2, None], "row_upper": [None, 1]}
# The cost falls along (1, 1).
CHANNEL = {"c": [-1, -1], "A": [[1, -1]], "b": 1, "lower": 0}


def checked(test, keywords, ray):
    return test(model_of(**keywords), np.array(ray, float), np.finfo(float).eps)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_true_rays_are_accepted_at_any_length(scale):
    proof = checked(farkas_ray, CONFLICT, [scale, -scale])
    assert (proof.y.tolist(), proof.value, proof.violation) == ([1, -1], 1, 0)
    proof = checked(descent_ray, CHANNEL, [scale, scale])
    assert (proof.x.tolist(), proof.value, proof.violation) == ([1, 1], 2, 0)


def test_bounds_take_part_in_a_proof_of_infeasibility():
    proof = checked(farkas_ray, {"A": [[1, 2]], "b": 4, "upper": 1}, [5])
    assert (proof.z.tolist(), proof.value) == ([-1, -2], 1)


@pytest.mark.parametrize(
    ("changes", "y"),
    [
        ({}, [0, 0]),
        ({}, [-1, 1]),
        ({}, [1, -0.999]),
        ({}, [np.nan, -1]),
        ({}, [np.inf, -1]),
        ({"row_upper": [None, 2]}, [1, -1]),
        ({"row_lower": [0.1 + 0.2, None], "row_upper": [None, 0.3]}, [1, -1]),
        ({"A": [[1, -1], [1, -1 - 1e-12]]}, [1, -1]),
    ],
    ids=["zero", "wrong sign", "inexact", "NaN", "infinite", "touching", "rounding", "far point"],
)
def test_false_proofs_of_infeasibility_are_rejected(changes, y):
    assert checked(farkas_ray, CONFLICT | changes, y) is None


@pytest.mark.parametrize("n", [4, 12, 30])
@pytest.mark.parametrize("show", [np.array, products_only])
def test_a_chain_with_a_large_solution_has_no_ray(n, show):
    """Only the last column misses, by 10⁻ⁿ of the largest entry and by all of its own terms."""
    chain = {"A": show(np.eye(n)[1:] - 10 * np.eye(n)[:-1]), "row_lower": 0, "lower": np.eye(n)[0]}
    assert checked(farkas_ray, chain, 0.1 ** np.arange(n - 1)) is None


def test_the_rounding_of_a_transform_is_allowed_for():
    """The differences of a constant are zero, but not to the last digit by the FFT."""
    response = np.fft.rfft(np.r_[1, -1, np.zeros(95)])

    def filtered(spectrum):
        return lambda v: np.fft.irfft(spectrum * np.fft.rfft(v), 97)

    A = LinearOperator((97, 97), filtered(response), filtered(response.conj()), dtype=float)
    step = np.r_[np.ones(40), np.zeros(57)]
    sides = np.where(np.isin(np.arange(97), (0, 40)), np.inf, 0)
    keywords = {"c": -step, "A": A, "row_lower": -sides, "row_upper": sides}
    assert checked(descent_ray, keywords, step).value == pytest.approx(40)


def test_a_logarithm_falls_along_a_level_direction():
    level = CHANNEL | {"c": [1, -1], "separable": mf.NegativeLog([2, 0.5])}
    assert checked(descent_ray, level, [1, 1]).value == 2.5
    assert checked(descent_ray, level | {"c": [1 + 1e-12, -1]}, [1, 1]) is None


@pytest.mark.parametrize(
    "changes",
    [
        {"c": [1, -1]},
        {"A": [[1, -1 - 1e-12]]},
        {"Q": [[1, -1], [-1, 1 + 1e-12]]},
        {"upper": [1e15, None]},
        {"A": [[1, -1.001]]},
        {"l1": 1},
        {"l2": [0, 1e-12]},
        {"Q": 1e-12 * np.eye(2)},
        {"Q": 1e-12 * np.ones((2, 2))},
        {"C": [[1e-9, 0]]},
        {"separable": mf.Entropy()},
        {"separable": lambda x: (x @ x, 2 * x, 2)},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_anything_that_stops_a_ray_rejects_it(changes):
    assert checked(descent_ray, CHANNEL | changes, [1, 1]) is None


@pytest.mark.parametrize(
    "changes",
    [{"l1": 0.9}, {"Q": [[1, -1], [-1, 1]]}, {"C": [[2, -2]]}, {"separable": mf.NegativeLog()}],
    ids=lambda changes: next(iter(changes)),
)
def test_terms_that_are_flat_or_too_weak_let_a_ray_pass(changes):
    assert checked(descent_ray, CHANNEL | changes, [1, 1]).value > 0


@pytest.mark.parametrize("show", [np.asarray, products_only])
def test_a_conflict_whose_rays_are_all_nearly_null_vectors_is_proved(show, rng):
    """A'y is below zero, but by only 1e-8 of its terms."""
    A, y = rng.standard_normal((12, 30)), rng.standard_normal(12)
    y /= np.linalg.norm(y)
    A -= np.outer(y, y @ A + 1e-8 * rng.uniform(0.1, 1, 30))
    b = A @ rng.random(30) + y
    result = mf.solve(mf.Problem(c=rng.random(30), A=show(A), b=b, lower=0), max_iter=40)
    assert result.status == "infeasible"
    assert (A.T @ result.certificate.y < 0).all() and b @ result.certificate.y > 0
