from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from matfree_ipm import Entropy, pdco

M, N = 8, 20
_rng = np.random.default_rng(1)
A = _rng.random((M, N))
B, COST = A @ _rng.random(N), _rng.random(N)
ZEROS = np.zeros(N)


def entropy(x):
    assert x.shape == (N,) and (x > 0).all()
    return x @ np.log(x), np.log(x) + 1, 1 / x


def product(mode, m, n, v):
    assert (m, n) == (M, N)
    return {1: A, 2: A.T}[mode] @ v


def assert_solves(answer, gradient, upper, d1, d2):
    x, y, z, inform, *_ = answer
    assert inform == 0
    assert A @ x + np.square(d2) * y == pytest.approx(B, abs=1e-4)
    assert gradient(x) + np.square(d1) * x == pytest.approx(A.T @ y + z, abs=1e-4)
    assert x.min() >= 0 and x.max() <= upper
    assert np.where(z > 0, x, min(upper, 1e3) - x) @ abs(z) < 1e-3


@pytest.mark.parametrize("form", [A, sp.csc_matrix(A), aslinearoperator(A), product])
@pytest.mark.parametrize("objective", [entropy, Entropy()])
def test_the_regularization_is_part_of_the_problem(form, objective):
    d1, d2 = np.linspace(1e-3, 1, N), np.geomspace(1e-4, 1, M)
    answer = pdco(objective, form, B, ZEROS, 0.6, d1, d2)
    assert_solves(answer, lambda x: np.log(x) + 1, 0.6, d1, d2)
    assert answer.z.min() < -1e-3  # an upper bound is active


@pytest.mark.parametrize("method", [0, 1, 3, 4, 22])
def test_a_cost_vector_by_each_method(method):
    answer = pdco(COST, A, B, 0, 1e20, 1e-4, 1e-4, {"Method": method})
    assert_solves(answer, lambda x: COST, np.inf, 1e-4, 1e-4)
    assert (answer.krylov_iterations > 0) == (method in (3, 4))


def test_d2_of_one_is_bounded_least_squares():
    b = B + np.sin(np.arange(M))
    x = pdco(np.zeros(5), A[:, :5], b, 0, 2, 0, 1, {"OptTol": 1e-10}).x
    assert x == pytest.approx(lsq_linear(A[:, :5], b, (0, 2), "bvls").x, abs=1e-5)


def test_a_full_matlab_call_with_column_vectors(capsys):
    options = SimpleNamespace(MaxIter=50.0, FeaTol=1e-7, OptTol=1e-7, Print=1, mu0=0.1, wait=0)
    start = np.full((N, 1), 1 / N), np.zeros((M, 1)), np.ones((N, 1))
    bounds = np.zeros((N, 1)), np.full((N, 1), np.inf)
    with pytest.warns(UserWarning, match="no effect: mu0, wait$") as said:
        answer = pdco(entropy, product, B[:, None], *bounds, 1e-4, 1e-3, options, *start, 1, 1)
    assert_solves(answer, lambda x: np.log(x) + 1, np.inf, 1e-4, 1e-3)
    assert len(said) == 1
    assert capsys.readouterr().err


def test_a_warm_start_is_an_x():
    x = pdco(entropy, A, B, 0, 0.6).x
    assert pdco(entropy, A, B, 0, 0.6, warm_start=x).x == pytest.approx(x, abs=1e-3)


def test_inform_tells_how_it_ended():
    answer = pdco(entropy, A, B, 0, np.inf, options={"maxiter": 1})
    assert (answer.inform, answer.iterations) == (1, 1)
    with pytest.warns(UserWarning):
        assert pdco(COST, A, -B, 0, np.inf, 0, 0).inform in (2, 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": product}, "bl must be a vector"),
        ({"d2": np.ones(N)}, r"d2 has shape \(20,\), but A of shape \(8, 20\)"),
        ({"bl": 2}, "bl exceeds bu"),
        ({"warm_start": [1, 2]}, "warm_start has shape"),
        ({"objective": COST[1:]}, "objective has shape"),
        ({"objective": np.sum}, "objective must return"),
        ({"objective": lambda x: (0, x, np.eye(N))}, "Hessian's diagonal has shape"),
        ({"objective": lambda x: (0, x, 3 - np.arange(N))}, "negative curvature at index 4"),
        ({"options": {"Method": 5}}, "Method must be"),
        ({"options": 5}, "options must be"),
    ],
)
def test_mistakes_are_named_as_the_user_knows_them(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pdco(**{"objective": entropy, "A": A, "b": B, "bl": 0, "bu": 1} | change)


def test_a_loose_feasibility_tolerance_leaves_the_gap_as_it_was(rng):
    A, c = rng.standard_normal((10, 25)), rng.random(25)
    model = c, A, A @ (10 * rng.random(25) ** 4), 0, np.inf
    feasible, optimal = (pdco(*model, options={name: 1e-2}) for name in ("FeaTol", "OptTol"))
    assert feasible.x @ feasible.z <= 1e-5 * (c @ feasible.x) < optimal.x @ optimal.z
