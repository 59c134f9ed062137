import numpy as np
import pytest
from numpy.linalg import norm
from scipy.sparse import linalg as scipy_krylov

from matfree_ipm.krylov.cg import cg
from matfree_ipm.krylov.lsmr import lsmr
from matfree_ipm.krylov.minres import minres
from matfree_ipm.krylov.task import Task
from matfree_ipm.runtime.budget import OutOfTime
from tests.planted import budget

N = 40
every_method = pytest.mark.parametrize("method", ["cg", "minres", "lsmr"])


class Equations:
    """F'F x = F'd, which each method takes in its own form."""

    def __init__(self, rng):
        self.F = rng.standard_normal((2 * N, N)) * np.geomspace(1, 10, N)
        self.d = rng.standard_normal(2 * N)
        self.M, self.b = self.F.T @ self.F, self.F.T @ self.d
        self.inverses = {
            "none": np.eye(N),
            "diagonal": np.diag(1 / self.M.diagonal()),
            "dense": np.linalg.inv(self.M + np.diag(rng.uniform(0, 500, N))),
            "exact": np.linalg.inv(self.M),
        }

    def solve(
        self, method, preconditioner="none", tolerance=1e-9, steps=500, limits=None, wrap=None
    ):
        task = Task(self.inverses[preconditioner].dot, tolerance, steps, limits or budget())
        wrap = wrap or (lambda product: product)
        if method == "lsmr":
            return lsmr(wrap(self.F.dot), self.F.T.dot, self.d, task)
        return {"cg": cg, "minres": minres}[method](wrap(self.M.dot), self.b, task)

    def residual(self, solution):
        return norm(self.b - self.M @ solution.x)


@pytest.fixture
def equations(rng):
    return Equations(rng)


@every_method
@pytest.mark.parametrize("preconditioner", ["none", "diagonal", "dense"])
class TestWithEachPreconditioner:
    def test_agrees_with_a_direct_solve(self, equations, method, preconditioner):
        solution = equations.solve(method, preconditioner)
        assert solution.residual <= 1e-9
        assert solution.x == pytest.approx(np.linalg.solve(equations.M, equations.b), abs=1e-9)

    def test_reports_the_true_residual_at_every_step(self, equations, method, preconditioner):
        for steps in range(12):
            solution = equations.solve(method, preconditioner, steps=steps)
            assert solution.steps == steps
            assert solution.residual == pytest.approx(equations.residual(solution), rel=1e-7)

    def test_stops_at_the_first_step_within_tolerance(self, equations, method, preconditioner):
        solution = equations.solve(method, preconditioner, tolerance=1e-3)
        earlier = equations.solve(method, preconditioner, steps=solution.steps - 1)
        assert equations.residual(solution) <= 1e-3 < equations.residual(earlier)


@every_method
def test_the_iterates_are_those_of_the_textbook_method(equations, method):
    M, b = equations.M, equations.b
    expected = {
        "cg": lambda: scipy_krylov.cg(M, b, maxiter=7),
        "minres": lambda: scipy_krylov.minres(M, b, maxiter=7),
        "lsmr": lambda: scipy_krylov.lsmr(equations.F, equations.d, maxiter=7),
    }[method]()[0]
    assert equations.solve(method, steps=7).x == pytest.approx(expected, abs=1e-11)


@every_method
def test_an_exact_preconditioner_takes_one_step(equations, method):
    solution = equations.solve(method, "exact", tolerance=1e-5)
    assert solution.steps == 1
    assert equations.residual(solution) <= 1e-9


@every_method
def test_a_zero_right_hand_side_takes_no_step(equations, method):
    equations.b[:] = equations.d[:] = 0
    solution = equations.solve(method, tolerance=0)
    assert (solution.steps, solution.residual, norm(solution.x)) == (0, 0, 0)


@every_method
def test_an_exhausted_krylov_space_ends_the_solve(equations, method):
    equations.F, equations.M = 2 * np.eye(N), 4 * np.eye(N)
    equations.d, equations.b = np.eye(N)[0], 2 * np.eye(N)[0]
    solution = equations.solve(method, tolerance=0)
    assert solution.steps == 1
    assert equations.residual(solution) == solution.residual == 0


@every_method
def test_a_nan_product_leaves_the_last_good_iterate(equations, method):
    factors = iter([1, 1, 1, np.nan])
    solution = equations.solve(method, wrap=lambda product: lambda v: next(factors) * product(v))
    assert solution.steps == 3
    assert solution.residual == pytest.approx(equations.residual(solution))


@every_method
def test_steps_are_charged_and_the_right_hand_side_is_kept(equations, method):
    limits, before = budget(), np.r_[equations.b, equations.d]
    assert equations.solve(method, limits=limits).steps == limits.krylov_steps
    assert np.array_equal(np.r_[equations.b, equations.d], before)


@every_method
def test_the_time_limit_holds_inside_a_solve(equations, method):
    with pytest.raises(OutOfTime):
        equations.solve(method, limits=budget(time_limit=0))


def test_minres_solves_an_indefinite_system(equations):
    equations.M -= np.diag(np.where(np.arange(N) % 2, 2 * equations.M.diagonal(), 0))
    solution = equations.solve("minres", "diagonal", tolerance=1e-7)
    assert solution.residual <= 1e-7
    assert equations.residual(solution) == pytest.approx(solution.residual, rel=1e-3)


def test_cg_stops_at_negative_curvature(equations):
    equations.M *= -1
    solution = equations.solve("cg")
    assert (solution.steps, solution.residual) == (0, pytest.approx(norm(equations.b)))


def test_lsmr_finds_the_shortest_solution_of_a_rank_deficient_problem(equations):
    equations.F[:, -5:] = equations.F[:, :5]
    expected = np.linalg.lstsq(equations.F, equations.d)[0]
    assert equations.solve("lsmr").x == pytest.approx(expected, abs=1e-8)
