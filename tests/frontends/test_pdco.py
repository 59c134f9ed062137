import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.linalg import aslinearoperator
from scipy.special import logsumexp, softmax

from matfree_ipm import Entropy, pdco
from matfree_ipm.prepare.gradient import check_gradient

M, N = 8, 20
_rng = np.random.default_rng(1)
A = _rng.random((M, N))
B, COST = A @ _rng.random(N), _rng.random(N)
ZEROS = np.zeros(N)
G = _rng.standard_normal((30, N))
H = G.T @ G / 30


def entropy(x):
    assert x.shape == (N,) and (x > 0).all()
    return x @ np.log(x), np.log(x) + 1, 1 / x


def quadratic(x):
    return x @ H @ x / 2 + COST @ x, H @ x + COST, sp.csr_array(H)


def coupled_entropy(x):
    value, gradient, curvature = entropy(x)
    return value + x @ H @ x / 2, gradient + H @ x, H + np.diag(curvature)


def soft_maximum(x):
    p = softmax(3 * G @ x)
    return logsumexp(3 * G @ x), 3 * G.T @ p, 9 * G.T @ (np.diag(p) - np.outer(p, p)) @ G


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


@pytest.mark.parametrize("method", [1, 2, 3, 4, 11, 12, 13, 14, 21, 22])
def test_every_method_takes_a_function_for_its_matrix(method):
    answer = pdco(COST, product, B, ZEROS, 1e20, options={"Method": method})
    assert_solves(answer, lambda x: COST, np.inf, 1e-4, 1e-4)


@pytest.mark.parametrize("form", [np.diag, sp.diags_array, np.vstack, sp.csc_matrix])
def test_a_diagonal_hessian_may_be_a_matrix_or_a_column(form):
    def objective(x):
        value, gradient, curvature = entropy(x)
        return np.array([[value]]), gradient[:, None], form(curvature)

    assert np.array_equal(pdco(objective, A, B, 0, 0.8).x, pdco(entropy, A, B, 0, 0.8).x)


@pytest.mark.parametrize(
    ("objective", "form", "method"),
    [(quadratic, product, 3), (coupled_entropy, A, 21), (soft_maximum, A, 22)],
)
def test_a_full_hessian(objective, form, method):
    d2 = np.geomspace(1e-4, 1, M)
    answer = pdco(objective, form, B, ZEROS, 0.8, 1e-2, d2, {"Method": method, "MaxIter": 30})
    assert_solves(answer, lambda x: objective(x)[1], 0.8, 1e-2, d2)
    assert (answer.iterations == 1) == (objective is quadratic)


def test_newton_steps_are_damped():
    """Full steps diverge on √(1 + t²) from |t| > 1."""

    def objective(x):
        t = G @ (x - 9)
        root = np.hypot(1, t)
        return root.sum(), G.T @ (t / root), G.T / root**3 @ G

    answer = pdco(objective, A, A @ np.full(N, 9), -1e20, 1e20, 0, 0, {"MaxIter": 30})
    assert answer.inform == 0 and answer.x == pytest.approx(9, abs=1e-3)


def test_a_hessian_that_is_zero_at_the_start():
    def quartic(x):
        return np.sum((G @ x) ** 4), 4 * G.T @ (G @ x) ** 3, 12 * G.T * (G @ x) ** 2 @ G

    x, y, _, inform, *_ = pdco(quartic, A, B, -np.inf, np.inf, 0, 0)
    assert inform == 0 and A @ x == pytest.approx(B)
    assert quartic(x)[1] == pytest.approx(A.T @ y, rel=1e-4)


def test_a_wrong_hessian_gives_no_wrong_claim():
    def objective(x):
        return *quadratic(x)[:2], 1e9 * H

    assert pdco(objective, A, B, 0, 0.8, options={"MaxIter": 3})[3:5] == (1, 3)


def test_limits_and_conflicts_with_a_full_hessian():
    model = coupled_entropy, A, B, 0, 0.8
    assert pdco(*model, time_limit=0).inform == pdco(*model, callback=lambda _: True).inform == 1
    with pytest.warns(UserWarning, match="No point satisfies"):
        assert pdco(quadratic, A, -B, 0, 1, 0, 0).inform in (2, 3)


def test_xsize_sets_the_distance_of_the_start_from_its_bounds():
    for xsize in (1, 50):
        x = pdco(quadratic, A, B, 0, np.inf, options={"MaxIter": 0}, x0=ZEROS, xsize=xsize).x
        assert x == pytest.approx(xsize / 10)


@pytest.mark.parametrize("objective", [COST, entropy, coupled_entropy])
def test_a_start_near_the_solution_saves_iterations(objective):
    x, y, z, _, cold, *_ = pdco(objective, A, B, 0, 0.8, 1e-2, 1)
    warm = pdco(objective, A, 1.001 * B, 0, 0.8, 1e-2, 1, None, x, y, z, x.max(), abs(z).max())
    assert warm.inform == 0 and warm.iterations < cold


def test_scalars_of_one_by_one_and_empty_arguments():
    one, options = np.ones((1, 1)), {"Method": np.array([[3.0]]), "MaxIter": np.array([[50.0]])}
    scalars = 0 * one, np.full((N, 1), 1e20), 1e-4 * one, 1e-4 * one
    answer = pdco(COST[:, None], product, B[:, None], *scalars, options, [], [], [], one, 0)
    assert_solves(answer, lambda x: COST, np.inf, 1e-4, 1e-4)


def test_the_result_compares_prints_and_pickles():
    answer = pdco(COST, A, B, 0, 1)
    assert pickle.loads(pickle.dumps(answer)) == answer != answer._replace(x=ZEROS)
    assert "inform 0" in repr(answer) and len(repr(answer)) < 100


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
    x = pdco(entropy, A, B, 0, 0.8).x
    assert pdco(entropy, A, B, 0, 0.8, warm_start=x).x == pytest.approx(x, abs=1e-3)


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
        ({"objective": lambda x: (0, x, np.eye(M))}, "the Hessian has shape"),
        ({"objective": lambda x: (0, x, x[1:])}, "Hessian's diagonal has shape"),
        ({"objective": lambda x: (0, x, -H)}, "Hessian.*not convex"),
        ({"objective": lambda x: (0, x, np.triu(H))}, "Hessian.*symmetric"),
        ({"objective": lambda x: (np.inf, x, H)}, "not finite at the start"),
        ({"objective": quadratic, "checkpoint": "state.npz"}, "not diagonal.*no checkpoint"),
        ({"options": {"Print": "no"}}, "Print must be"),
        ({"objective": lambda x: (0, x, 3 - np.arange(N))}, "negative curvature at index 4"),
        ({"options": {"Method": 5}}, "Method must be"),
        ({"options": 5}, "options must be"),
        ({"options": {"d2": 1}}, "d2 is not an option"),
        ({"objective": lambda x: (1j, x, H)}, "value must be real"),
    ],
)
def test_mistakes_are_named_as_the_user_knows_them(change, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pdco(**{"objective": entropy, "A": A, "b": B, "bl": 0, "bu": 1} | change)


def test_a_loose_feasibility_tolerance_leaves_the_gap_as_it_was(rng):
    A, c = rng.standard_normal((10, 25)), rng.random(25)
    model = c, A, A @ (10 * rng.random(25) ** 4), 0, np.inf
    feasible = pdco(*model, options={"FeaTol": 1e-2})
    optimal = pdco(*model, options={"FeaTol": 1e-2, "OptTol": 1e-2})
    assert feasible.x @ feasible.z <= 1e-5 * (c @ feasible.x) < optimal.x @ optimal.z


@pytest.mark.parametrize(
    ("hint", "cause"),
    [
        ({"x0": np.ones(M)}, "x0 has shape"),
        ({"y0": np.ones(N)}, "y0 has shape"),
        ({"z0": np.full(N, np.nan)}, "z0 has a NaN"),
        ({"xsize": -1}, "xsize must be"),
        ({"zsize": [1, 2]}, "zsize must be"),
        ({"warm_start": True}, "warm_start must be a vector"),
    ],
)
def test_a_faulty_start_or_size_is_refused(hint, cause):
    with pytest.raises((ValueError, TypeError), match=f"{cause}.* or leave it out"):
        pdco(np.ones(N), A, B, 0, np.inf, **hint)


@pytest.mark.parametrize("objective", [entropy, quadratic, coupled_entropy])
@pytest.mark.parametrize("fault", [lambda g: g - 1, lambda g: 1.005 * g])
def test_a_gradient_that_is_not_that_of_the_value_is_refused(objective, fault):
    def faulty(x):
        value, gradient, hessian = objective(x)
        return value, fault(gradient), hessian

    with pytest.raises(ValueError, match="objective's gradient is not that of its value"):
        pdco(faulty, A, B, 0, np.inf)


@pytest.mark.parametrize("size", [1, 10, 1000])
@pytest.mark.parametrize(
    "function",
    [
        lambda x: (1e9 + x @ np.log(x), np.log(x) + 1),
        lambda x: (float(np.float32(100 + x.sum())), np.ones(x.size)),
        lambda x: (abs(x - 0.5).sum(), np.sign(x - 0.5)),
    ],
)
def test_rounding_and_kinks_are_not_taken_for_a_wrong_gradient(function, size, rng):
    for x in rng.random((20, size)).round(1):
        assert check_gradient(function, x, np.zeros(size), np.ones(size)) is None


def test_a_saddle_at_the_start_is_refused():
    saddle = np.array([[1, 1.00001], [1.00001, 1]])
    with pytest.raises(ValueError, match="Hessian is not convex"):
        pdco(lambda x: (x @ saddle @ x / 2, saddle @ x, saddle), [[1, 1]], 0, -1000, 1000)


def test_a_hessian_may_come_from_differences_or_be_in_single_precision():
    def differenced(x):
        value, gradient, _ = quadratic(x)
        return value, gradient, [(quadratic(x + 1e-7 * e)[1] - gradient) / 1e-7 for e in np.eye(N)]

    def single(x):
        gram = G[:5].T @ G[:5]
        return x @ gram @ x / 2 + COST @ x, gram @ x + COST, gram.astype(np.float32)

    for objective in (differenced, single):
        answer = pdco(objective, A, B, 0, 0.8)
        assert_solves(answer, lambda x, f=objective: f(x)[1], 0.8, 1e-4, 1e-4)


def test_an_objective_with_a_full_hessian_that_falls_for_ever():
    def objective(x):
        hessian = np.pad(np.ones((2, 2)), (0, 1))
        return x @ hessian @ x / 2 - x[2], hessian @ x - [0, 0, 1], hessian

    with pytest.warns(UserWarning, match="still falls"):
        assert pdco(objective, [[1, 0, 0]], 1, 0, np.inf, 0).inform in (2, 3)


@pytest.mark.parametrize(
    ("cost", "rows", "sides", "name"),
    [
        (COST, A, -B, "d2"),
        (COST, A, 1e-9 * B, "d2"),
        (COST, A, 1e9 * B, "d1"),
        (-COST, A - A.mean(axis=1, keepdims=True), B, "d1"),
    ],
    ids=["infeasible", "small units", "large units", "unbounded"],
)
def test_a_default_regularization_may_not_decide_the_answer(cost, rows, sides, name):
    with pytest.raises(ValueError, match=f"pass {name}=0"):
        pdco(cost, rows, sides, 0, np.inf)
    assert pdco(cost, rows, sides, 0, np.inf, 1e-4, 1e-4).inform == 0


def test_a_default_regularization_that_changes_nothing_is_welcome():
    least = linprog(COST, A_eq=A, b_eq=B).fun
    assert COST @ pdco(COST, A, 2e6 * B, 0, np.inf).x == pytest.approx(2e6 * least, rel=1e-2)
    assert pdco(COST, A, 0, 0, np.inf).x == pytest.approx(0, abs=1e-6)


def test_options_may_be_attributes_of_a_class():
    class Options:
        MaxIter = 1

    assert pdco(COST, A, B, 0, 1, options=Options()).iterations == 1


def test_a_linop_is_no_mode_function():
    class Linop:
        def __init__(self, matrix):
            self.matrix, self.oshape, self.ishape = matrix, [len(matrix)], [len(matrix.T)]

        def __call__(self, x):
            return self.matrix @ x

        @property
        def H(self):
            return Linop(self.matrix.T)

    found, stored = (pdco(np.ones(N), it, B, 0, np.inf) for it in (Linop(A), A))
    assert found.x.sum() == pytest.approx(stored.x.sum(), rel=1e-5)
