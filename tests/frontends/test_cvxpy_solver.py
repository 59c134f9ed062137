import numpy as np
import pytest

import matfree_ipm as mf

cp = pytest.importorskip("cvxpy")


def models():
    rng = np.random.default_rng(0)
    A, b, c = rng.normal(size=(9, 6)), rng.normal(size=9), rng.normal(size=6)
    x, boxed, X = cp.Variable(6), cp.Variable(6, bounds=[-0.1, 0.3]), cp.Variable((2, 3))
    covariance = A.T @ A
    return {
        "lp": (cp.Minimize(c @ x + 2), [A @ x <= 1, cp.sum(x) == 1, x >= -1]),
        "portfolio": (cp.Maximize(c @ x - cp.quad_form(x, covariance)), [cp.sum(x) == 1, x >= 0]),
        "lasso": (cp.Minimize(cp.sum_squares(A @ x - b) + cp.norm1(x)), []),
        "no rows": (cp.Minimize(cp.quad_form(x, covariance) + c @ x), []),
        "own bounds": (cp.Minimize(c @ boxed), [cp.sum(boxed) <= 0.25]),
        "matrix": (
            cp.Minimize(cp.sum_squares(X - A[:2, :3])),
            [X >= 0, cp.sum(X, axis=1) == 1],
        ),
    }


def answer(problem, **options):
    problem.solve(**options)
    duals = [constraint.dual_value for constraint in problem.constraints]
    return np.concatenate([problem.value, problem.variables()[0].value, *duals], axis=None)


@pytest.mark.parametrize("name", models())
def test_values_and_duals_agree_with_clarabel(name):
    problem = cp.Problem(*models()[name])
    ours = answer(problem, solver=mf.CvxpySolver(), tol=1e-9)
    assert problem.status == cp.OPTIMAL
    assert ours == pytest.approx(answer(problem, solver=cp.CLARABEL), abs=1e-4)


def test_verdicts():
    x = cp.Variable(2)
    for rows, status in (([x >= 1, cp.sum(x) <= 1], "infeasible"), ([x[0] <= x[1]], "unbounded")):
        problem = cp.Problem(cp.Minimize(cp.sum(x)), rows)
        problem.solve(solver=mf.CvxpySolver())
        assert problem.status == status


@pytest.mark.parametrize("goal", [cp.Minimize, cp.Maximize])
def test_the_duals_of_an_infeasible_model_prove_it(goal):
    x = cp.Variable(2)
    rows = [x[0] + 2 * x[1] == 5, x <= 1]
    cp.Problem(goal(cp.sum(x)), rows).solve(solver=mf.CvxpySolver())
    y, u = (row.dual_value for row in rows)
    assert y * np.array([1, 2]) + u == pytest.approx(0, abs=1e-9)
    assert u.min() >= 0 and 5 * y + u.sum() < -0.1


def test_crossed_bounds_are_infeasible_until_a_parameter_moves():
    low, solver = cp.Parameter(2, value=[0.0, 3.0]), mf.CvxpySolver()
    x = cp.Variable(2, bounds=[low, 2])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [x[0] >= 1])
    assert (problem.solve(solver=solver), problem.status, x.value) == (np.inf, "infeasible", None)
    assert problem.constraints[0].dual_value == 0
    low.value = [0.0, 1.0]
    assert problem.solve(solver=solver) == pytest.approx(2, abs=1e-5)


def test_warm_start_and_verbose_are_followed(capsys):
    problem, solver, counts = cp.Problem(*models()["portfolio"]), mf.CvxpySolver(), []
    for warm_start in (True, True, False):
        problem.solve(solver=solver, warm_start=warm_start)
        counts.append(problem.solver_stats.num_iters)
    assert counts[0] == counts[2] > counts[1] == 0
    assert "Optimal: both" not in capsys.readouterr().err
    problem.solve(solver=solver, verbose=True)
    assert "Optimal: both" in capsys.readouterr().err


def test_a_stall_is_an_error_with_its_reason():
    with pytest.raises(cp.SolverError, match="Progress stalled"):
        cp.Problem(*models()["portfolio"]).solve(solver=mf.CvxpySolver(), tol=1e-30)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_settings_of_the_call_override_those_of_the_object():
    problem, solver = cp.Problem(*models()["lp"]), mf.CvxpySolver(max_iter=1)
    problem.solve(solver=solver)
    assert (problem.status, problem.solver_stats.num_iters) == (cp.USER_LIMIT, 1)
    problem.solve(solver=solver, max_iter=50)
    assert problem.solver_stats.extra_stats.status == "optimal"


def test_a_parameter_can_change_between_solves():
    x, target, solver = cp.Variable(), cp.Parameter(), mf.CvxpySolver()
    problem = cp.Problem(cp.Minimize(cp.square(x - target)), [x <= 2])
    for target.value in (1, 5):
        problem.solve(solver=solver)
        assert x.value == pytest.approx(min(target.value, 2), abs=1e-3)


def test_integers_and_cones_are_refused():
    for x in (cp.norm2(cp.Variable(3)), cp.abs(cp.Variable(integer=True))):
        with pytest.raises(cp.SolverError):
            cp.Problem(cp.Minimize(x)).solve(solver=mf.CvxpySolver())


def test_a_parabola_by_year(rng):
    years, x = np.arange(1990.0, 2021), cp.Variable(3)
    d = 0.1 * (years - 2000) ** 2 + rng.standard_normal(31)
    model = cp.Problem(cp.Minimize(cp.sum_squares(np.vander(years, 3) @ x - d)))
    least = np.linalg.lstsq(np.vander(years - 2005, 3), d)[1][0]
    assert model.solve(solver=mf.CvxpySolver()) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("triangle", [np.triu, np.tril])
def test_a_wrapped_matrix_that_is_not_symmetric_counts_whole(triangle):
    x, P = cp.Variable(2), triangle([[2.0, 1], [1, 2]])
    cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True) - x[0])).solve(mf.CvxpySolver())
    assert x.value == pytest.approx(np.linalg.solve(P + P.T, [1, 0]))


def test_a_wrapped_matrix_that_is_not_convex_is_refused():
    x, P = cp.Variable(2), cp.psd_wrap(np.array([[1, 1.00001], [1.00001, 1]]))
    with pytest.raises(ValueError, match="quadratic objective is not convex"):
        cp.Problem(cp.Minimize(cp.quad_form(x, P)), [cp.abs(x) <= 1000]).solve(mf.CvxpySolver())


def test_a_small_variable_beside_a_large_cost_also_from_a_stale_start():
    x, target, solver = cp.Variable(2), cp.Parameter(2), mf.CvxpySolver()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 0])
    for target.value in ([-1e4, 1], [-1e4, 2]):
        problem.solve(solver=solver)
        assert x.value == pytest.approx([0, target.value[1]], abs=0.05)


def test_where_eight_digits_are_out_of_reach_six_will_do():
    x, solver = cp.Variable(2), mf.CvxpySolver()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.array([-1e4, 1]))), [x >= 0])
    counts = []
    for settings in ({}, {"tol": 1e-6}):
        problem.solve(solver=solver, warm_start=False, **settings)
        counts.append(problem.solver_stats.num_iters)
    problem.solve(solver=solver, warm_start=False, max_iter=counts[1])
    assert counts[0] > counts[1] and problem.status == cp.OPTIMAL
