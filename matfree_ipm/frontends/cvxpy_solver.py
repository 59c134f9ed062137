"""The solver as an object for CVXPY: `problem.solve(solver=CvxpySolver(), tol=1e-8)`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.driver.solve import solve
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status

try:
    from cvxpy import settings as keys
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ImportError as error:
    raise ImportError("CvxpySolver needs CVXPY: pip install 'matfree-ipm[cvxpy]'") from error

__all__ = ["CvxpySolver"]

_STATUSES = {
    Status.OPTIMAL: keys.OPTIMAL,
    Status.INFEASIBLE: keys.INFEASIBLE,
    Status.UNBOUNDED: keys.UNBOUNDED,
    Status.ITERATION_LIMIT: keys.USER_LIMIT,
    Status.TIME_LIMIT: keys.USER_LIMIT,
    Status.STOPPED: keys.USER_LIMIT,
}


class CvxpySolver(QpSolver):
    """Solves the models that CVXPY reduces to an LP or a QP, and gives their dual values.

    Settings of `solve` go here or to CVXPY's `solve`, whose own take precedence. The `Result` is
    in `problem.solver_stats.extra_stats`. A stalled solve raises CVXPY's SolverError.
    """

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = True

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self._settings = settings

    def name(self) -> str:
        return "MATFREE_IPM"

    def import_solver(self) -> None:
        """Nothing to do: this module has imported the solver."""

    def cite(self, data: Any) -> str:
        return "@misc{matfree_ipm, title = {matfree-ipm: a matrix-free interior-point solver}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result:
        """Minimize x'Px/2 + q'x subject to Ax = b, Fx <= g and the variables' own bounds.

        CVXPY sets `warm_start` by default. It is not followed, so that an answer does not depend
        on the solves before it.
        """
        b, g = data[keys.B], data[keys.G]
        bounds = {"lower": data.get(keys.LOWER_BOUNDS), "upper": data.get(keys.UPPER_BOUNDS)}
        P = data[keys.P]
        problem = Problem(
            c=data[keys.Q],
            Q=(P + P.T) / 2 if P.count_nonzero() else None,
            A=sp.vstack([data[keys.A], data[keys.F]], format="csr"),
            row_lower=np.r_[b, np.full(len(g), -np.inf)],
            row_upper=np.r_[b, g],
            **{side: values for side, values in bounds.items() if values is not None},
        )
        settings = {"verbose": verbose} | self._settings | solver_opts
        settings.pop("use_quad_obj", None)  # CVXPY's own option
        return solve(problem, **settings)

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        """CVXPY's form of the result. Its multipliers have the opposite sign to ours."""
        status = _STATUSES.get(solution.status, keys.SOLVER_ERROR)
        statistics = {
            keys.SOLVE_TIME: solution.seconds,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, statistics)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(-solution.y, extract_dual_value, constraints)
        value = solution.objective + inverse_data[keys.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)
