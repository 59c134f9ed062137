"""The solver as an object for CVXPY: `problem.solve(solver=CvxpySolver(), tol=1e-8)`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.driver.solve import solve
from matfree_ipm.frontends.renaming import renaming
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Result, Status
from matfree_ipm.runtime import vectors

try:
    from cvxpy import settings as keys
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ImportError as error:
    raise ImportError("CvxpySolver needs CVXPY: pip install 'matfree-ipm[cvxpy]'") from error

__all__ = ["CvxpySolver"]

# That of CVXPY's usual solver. At 1e-6, one large cost can leave a small variable far off.
_TOLERANCE = 1e-8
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

    The dual values of an infeasible model are its certificate of infeasibility. A limit gives the
    status `user_limit`, and a stalled solve raises CVXPY's `SolverError` with the reason. CVXPY's
    `verbose` and `warm_start` are followed. `problem.solver_stats` has the time, the iterations
    and, as `extra_stats`, the `Result`, which is None if a variable's own bounds cross.

    Parameters
    ----------
    **settings
        Settings of `solve`. They may also go to CVXPY's `solve`, where they take precedence.
        Without `tol`, the solver tries for 1e-8, and solves to 1e-6 if that is out of reach.
    """

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = True
    # CVXPY's other back end reads one triangle of a wrapped matrix, and so states another problem.
    REQUIRES_PARAM_TENSORS = True

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self._settings = settings

    def name(self) -> str:
        """The name in CVXPY's log and in `solver_stats`."""
        return "MATFREE_IPM"

    def import_solver(self) -> None:
        """Nothing to do: this module has imported the solver."""

    def cite(self, data: Any) -> str:
        """The BibTeX entry that CVXPY prints on request."""
        return "@misc{matfree_ipm, title = {matfree-ipm: a matrix-free interior-point solver}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Result | None:
        """Minimize x'Px/2 + q'x subject to Ax = b, Fx <= g and the variables' own bounds.

        Returns None if no value meets the bounds of a variable, which `Problem` would refuse.
        """
        b, g, P = data[keys.B], data[keys.G], data[keys.P]
        lower, upper = (
            np.full(P.shape[0], infinity) if data.get(key) is None else data[key]
            for key, infinity in ((keys.LOWER_BOUNDS, -np.inf), (keys.UPPER_BOUNDS, np.inf))
        )
        if vectors.crossed(lower, upper).any() or np.isneginf(np.r_[-lower, upper]).any():
            return None
        problem = Problem(
            c=data[keys.Q],
            Q=(P + P.T) / 2 if P.count_nonzero() else None,
            A=sp.vstack([data[keys.A], data[keys.F]], format="csr"),
            row_lower=np.r_[b, np.full(len(g), -np.inf)],
            row_upper=np.r_[b, g],
            lower=lower,
            upper=upper,
        )
        cache = {} if solver_cache is None else solver_cache
        start = cache.get(self.name()) if warm_start else None
        if start is not None and (start.y.size, start.x.size) != problem.shape:
            start = None
        settings = {"verbose": verbose, "warm_start": start} | self._settings | solver_opts
        settings.pop("use_quad_obj", None)  # CVXPY's own option
        with renaming({"Q ": "the matrix of the quadratic objective "}):
            result = solve(problem, **{"tol": _TOLERANCE} | settings)
        if "tol" not in settings and result.status in (Status.STALLED, Status.ITERATION_LIMIT):
            result = solve(problem, **settings)
        if result.status not in _STATUSES:
            raise SolverError(f"{self.name()} failed. {result.message}")
        if result.status == Status.OPTIMAL:
            cache[self.name()] = result
        return result

    def invert(self, solution: Result | None, inverse_data: Any) -> Any:
        """CVXPY's form of the result. Its multipliers have the opposite sign to ours."""
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        if solution is None:
            # The bounds conflict by themselves, so the certificate gives no weight to any row.
            y = np.zeros(sum(constraint.size for constraint in constraints))
            duals = get_dual_values(y, extract_dual_value, constraints)
            return Solution(keys.INFEASIBLE, np.inf, {}, duals, {keys.NUM_ITERS: 0})
        status, ray = _STATUSES[solution.status], solution.certificate
        statistics = {
            keys.SOLVE_TIME: solution.seconds,
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution,
        }
        if status == keys.UNBOUNDED:
            return failure_solution(status, statistics)
        duals = get_dual_values(-(ray or solution).y, extract_dual_value, constraints)
        if status == keys.INFEASIBLE:
            return Solution(status, np.inf, {}, duals, statistics)
        value = solution.objective + inverse_data[keys.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)
