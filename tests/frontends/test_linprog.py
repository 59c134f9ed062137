import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from matfree_ipm import linprog

PLAN = {"c": [-3, -5], "A_ub": [[0.5, 0], [0, 2], [1.5, 1]], "b_ub": [2, 12, 9]}


def random_lp(seed, n=14, inequalities=9, equalities=4):
    """A feasible and bounded LP with every kind of bound, whose solution is unique."""
    rng = np.random.default_rng(seed)
    A_ub, A_eq = rng.normal(size=(inequalities, n)), rng.normal(size=(equalities, n))
    x = rng.random(n)
    kinds = np.arange(n) % 4
    bounds = [[(0, None), (None, 1), (-1, 2), (None, None)][kind] for kind in kinds]
    z = np.array([1, -1, 1, 0])[kinds] * rng.random(n)
    c = z - A_ub.T @ rng.random(inequalities) + A_eq.T @ rng.normal(size=equalities)
    return c, A_ub, A_ub @ x + rng.random(inequalities), A_eq, A_eq @ x, bounds


def assert_agree(ours, theirs):
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    if theirs.x is None:
        assert ours.x is ours.fun is ours.slack is ours.eqlin.marginals is None
        return
    for field in ("x", "fun", "slack", "con"):
        assert ours[field] == pytest.approx(theirs[field], rel=1e-4, abs=1e-4), field
    for side in ("ineqlin", "eqlin", "lower", "upper"):
        for field in ("residual", "marginals"):
            expected = pytest.approx(theirs[side][field], rel=1e-4, abs=1e-4)
            assert ours[side][field] == expected, (side, field)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, aslinearoperator])
def test_random_problems_agree_with_scipy(seed, wrap):
    c, A_ub, b_ub, A_eq, b_eq, bounds = lp = random_lp(seed)
    assert_agree(linprog(c, wrap(A_ub), b_ub, wrap(A_eq), b_eq, bounds), optimize.linprog(*lp))


@pytest.mark.parametrize(
    "arguments",
    [
        PLAN,
        PLAN | {"bounds": None},
        PLAN | {"bounds": []},
        PLAN | {"bounds": [(1, 3)]},
        PLAN | {"bounds": np.array([[np.nan, 1], [2, np.inf]])},
        PLAN | {"c": [[-3], [-5]], "b_ub": [[2], [12], [9]], "integrality": 0},
        PLAN | {"bounds": (5, None)},
        PLAN | {"bounds": [(0, 1), (2, 1)]},
        {"c": [1, 2], "A_eq": [[1, 1]], "b_eq": 3},
        {"c": [1, 2], "A_eq": [[1, 1]], "b_eq": -3},
        {"c": [-1, 0], "A_eq": [[1, -1]], "b_eq": [0]},
        {"c": [1, -2], "bounds": (-1, 1)},
        {"c": -1},
    ],
)
def test_defaults_spellings_and_verdicts_agree_with_scipy(arguments):
    assert_agree(linprog(**arguments), optimize.linprog(**arguments))


def test_every_field_of_scipy_is_there():
    assert linprog(**PLAN).keys() >= optimize.linprog(**PLAN).keys()


def test_options_that_ask_for_nothing_new_do_not_warn(recwarn):
    options = {"presolve": True, "mip_rel_gap": 0.1, "maxiter": 1e3, "disp": False}
    assert linprog(**PLAN, options=options).success and not recwarn
    with pytest.raises(TypeError, match="disp"):
        linprog(**PLAN, options={"disp": "no"})


def test_marginals_at_a_vertex_are_zero_off_the_bounds():
    answer = linprog(*random_lp(0))
    assert answer.lower.marginals.any()
    for side in (answer.lower, answer.upper):
        assert not side.marginals[side.residual > 1e-9].any()


@pytest.mark.parametrize("method", ["highs", "highs-ds", "highs-ipm"])
def test_a_method_with_a_basis_gives_a_vertex_of_the_optimal_face(method):
    tie = {"c": [1, 1], "A_eq": [[1, 1]], "b_eq": [1]}
    assert sorted(linprog(**tie, method=method).x) == [0, 1]


def test_a_tied_assignment_is_whole_by_default():
    sums = sp.csr_array(np.r_[np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    model = {"c": np.ones(16), "A_eq": sums, "b_eq": np.ones(8)}
    assert sorted(linprog(**model).x) == pytest.approx([0] * 12 + [1] * 4, abs=1e-12)
    assert linprog(**model, method="interior-point").x == pytest.approx(0.25)


def test_a_vertex_that_is_not_reached_is_no_success(monkeypatch):
    tie = {"c": [1, 1], "A_eq": [[1, 1]], "b_eq": [1]}
    inside = linprog(**tie, basis=False).result
    late = linprog(**tie, warm_start=inside, options={"time_limit": 0})

    def fail(*_):
        raise RuntimeError("crossover failed")

    monkeypatch.setattr("matfree_ipm.driver.finish.crossover.vertices", fail)
    for answer, status, cause in ((late, 1, "time_limit"), (linprog(**tie), 4, "crossover failed")):
        assert (answer.status, answer.success) == (status, False)
        assert cause in answer.message and 'method="interior-point"' in answer.message
        assert answer.x == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["highs", "highs-ds", "highs-ipm", "interior-point", "simplex"])
def test_every_method_refuses_integers(method):
    with pytest.raises(ValueError, match="leave integrality out"):
        linprog(**PLAN, integrality=[0, 1], method=method)


def test_highs_ipm_takes_an_operator():
    operator = LinearOperator((1, 2), lambda x: [x.sum()], lambda y: np.repeat(y, 2), dtype=float)
    assert linprog([1, 2], A_eq=operator, b_eq=1, method="highs-ipm").fun == pytest.approx(1)


def test_options_and_the_callback():
    seen = []
    with pytest.warns(optimize.OptimizeWarning, match="no effect: presolve"):
        options = {"maxiter": 2, "presolve": False}
        answer = linprog(*random_lp(0), callback=seen.append, options=options)
    assert (answer.status, answer.success, answer.nit) == (1, False, 2)
    assert (seen[-1].nit, seen[-1].slack.shape, seen[-1].con.shape) == (2, (9,), (4,))
    loose = linprog(*random_lp(0), "interior-point", options={"ipm_optimality_tolerance": 0.1})
    assert loose.nit < linprog(*random_lp(0), "interior-point").nit


def test_every_product_is_counted():
    calls = []

    def counted(A):
        forward, adjoint = (lambda v, M=M: calls.append(v) or M @ v for M in (A, A.T))
        return LinearOperator(A.shape, forward, adjoint, dtype=float)

    c, A_ub, b_ub, A_eq, b_eq, bounds = random_lp(0)
    assert linprog(c, counted(A_ub), b_ub, counted(A_eq), b_eq, bounds).result.products == len(
        calls
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": [1, 2, 3]}, r"c has 3 entries, but A_ub of shape \(3, 2\)"),
        ({"c": np.eye(2)}, "c must be a vector"),
        ({"b_ub": None}, "A_ub is given without b_ub"),
        ({"b_eq": [1]}, "b_eq is given without A_eq"),
        ({"b_eq": 3}, "b_eq is given without A_eq"),
        ({"A_ub": None, "b_ub": 0}, "b_ub is given without A_ub"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"bounds": np.ma.masked_equal([[0, 1], [0, 9]], 9)}, "bounds has masked"),
        ({"options": {"maxiter": -1}}, "maxiter must be"),
        ({"options": {"dual_feasibility_tolerance": 0}}, "dual_feasibility_tolerance must be"),
        ({"b_ub": [1, np.nan, 1]}, "b_ub has a NaN at index 1"),
        ({"A_eq": [[1, np.inf]], "b_eq": [1]}, r"A_eq\[0, 1\]"),
        ({"bounds": [(0, 1)] * 3}, "one pair or 2 pairs"),
        ({"bounds": [(0, 1), (2,)]}, "bounds must be pairs"),
        ({"method": "newton"}, "method must be one of"),
        ({"bounds": np.array([0, 1 + 1j])}, "bounds .* complex"),
        ({"options": {"maximize": True}}, "negate c"),
        ({"options": {"integrality": 1}}, "integrality is not an option"),
    ],
)
def test_mistakes_are_named_as_the_user_knows_them(change, cause):
    with pytest.raises(ValueError, match=cause):
        linprog(**PLAN | change)


def test_each_tolerance_governs_its_own_test(rng):
    A = rng.standard_normal((10, 25))
    model = {"c": rng.random(25), "A_eq": A, "b_eq": A @ (10 * rng.random(25) ** 4)}
    model["method"] = "interior-point"
    strict = linprog(**model)
    loose = linprog(**model, options={"ipm_optimality_tolerance": 1e-2})
    assert loose.nit < strict.nit and np.abs(loose.con).max() <= 1e-5
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        assert linprog(**model, options={name: 1e-2}).fun == pytest.approx(strict.fun, rel=1e-7)
