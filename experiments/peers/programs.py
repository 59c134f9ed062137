"""LP and QP solvers behind one call. Each function loads a program and returns its solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from experiments.checks import Array, Program
from experiments.config import ConfigError, Options
from experiments.machine import cores
from experiments.race import OPTIMAL
from experiments.table import Row

INFEASIBLE = "infeasible"


class Answer(NamedTuple):
    """A point with gradient = A'y + z, and the solver's status and counts."""

    x: Array
    y: Array
    z: Array | None
    cells: Row


Solve = Callable[[float], Answer]


class ConeForm:
    """A x + s = b, with s = 0 for each equation, and then s ≥ 0 for each other finite side."""

    def __init__(self, program: Program) -> None:
        both, lower, upper = _with_bounds(program)
        equal = lower == upper
        groups = equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
        identity = sp.eye_array(equal.size, format="csr")
        self._pick = sp.vstack([identity[groups[0]], identity[groups[1]], -identity[groups[2]]])
        self._rows, self.equations = program.row_lower.size, int(equal.sum())
        self.A, self.Q = sp.csc_matrix(self._pick @ both), sp.csc_matrix(sp.triu(_hessian(program)))
        self.b = np.concatenate([upper[groups[0]], upper[groups[1]], -lower[groups[2]]])

    def multipliers(self, duals: Array) -> tuple[Array, Array]:
        y, z = np.split(-(self._pick.T @ duals), [self._rows])
        return y, z


def highs(program: Program, options: Options) -> Solve:
    """HiGHS. The solver's `highs` table holds its options, such as the algorithm."""
    import highspy

    model, A = highspy.HighsModel(), sp.csc_array(program.A)
    lp = model.lp_
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_ = program.c, program.offset
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    if program.Q is not None:
        Q, hessian = sp.tril(program.Q, format="csc"), model.hessian_
        hessian.dim_ = Q.shape[0]
        hessian.start_, hessian.index_, hessian.value_ = Q.indptr, Q.indices, Q.data

    def solve(tolerance: float) -> Answer:
        solver = highspy.Highs()
        limits = {"kkt_tolerance": tolerance, "time_limit": float(options["time_limit"])}
        for name, value in {"output_flag": False, **limits, **options.get("highs", {})}.items():
            if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ConfigError(f"HiGHS refuses the option {name} = {value!r}")
        solver.passModel(model)
        solver.run()
        point, info = solver.getSolution(), solver.getInfo()
        counts = info.simplex_iteration_count, info.ipm_iteration_count
        cells = {
            "status": solver.modelStatusToString(solver.getModelStatus()).lower(),
            "iterations": max(*counts, info.pdlp_iteration_count, info.qp_iteration_count),
        }
        x, y, z = (np.array(v) for v in (point.col_value, point.row_dual, point.col_dual))
        return Answer(x, y, z, cells)

    return solve


def pdlp(program: Program, options: Options) -> Solve:
    """The PDLP of OR-Tools, which takes a diagonal Q at most."""
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp as ortools

    model = ortools.QuadraticProgram()
    model.objective_vector, model.objective_offset = program.c, program.offset
    model.constraint_matrix = sp.csc_matrix(program.A)
    model.constraint_lower_bounds = program.row_lower
    model.constraint_upper_bounds = program.row_upper
    model.variable_lower_bounds, model.variable_upper_bounds = program.lower, program.upper
    if program.Q is not None:
        if sp.triu(program.Q, 1).count_nonzero():
            raise NotImplementedError
        model.set_objective_matrix_diagonal(program.Q.diagonal())

    def solve(tolerance: float) -> Answer:
        parameters = solvers_pb2.PrimalDualHybridGradientParams()
        parameters.num_threads = options.get("threads", cores())
        stop = parameters.termination_criteria
        stop.time_sec_limit = options["time_limit"]
        stop.simple_optimality_criteria.eps_optimal_absolute = tolerance
        stop.simple_optimality_criteria.eps_optimal_relative = tolerance
        found = ortools.primal_dual_hybrid_gradient(model, parameters)
        reason = solve_log_pb2.TerminationReason.Name(found.solve_log.termination_reason)
        cells = {
            "status": _status(reason.removeprefix("TERMINATION_REASON_")),
            "iterations": found.solve_log.iteration_count,
        }
        return Answer(found.primal_solution, found.dual_solution, found.reduced_costs, cells)

    return solve


def piqp(program: Program, options: Options) -> Solve:
    """PIQP's sparse interface, or its dense one for a dense A. It has no time limit of its own."""
    import piqp as library

    dense = isinstance(program.A, np.ndarray)
    stored = (lambda M: np.asfortranarray(M.toarray())) if dense else sp.csc_matrix
    A, equal = sp.csr_array(program.A), program.row_lower == program.row_upper
    equalities = stored(A[equal]), program.row_lower[equal]
    ranges = stored(A[~equal]), program.row_lower[~equal], program.row_upper[~equal]
    Q = stored(_hessian(program))

    def solve(tolerance: float) -> Answer:
        solver = library.DenseSolver() if dense else library.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.setup(Q, program.c, *equalities, *ranges, program.lower, program.upper)
        status, found = solver.solve(), solver.result
        y = np.empty(equal.size)
        y[equal], y[~equal] = -found.y, found.z_l - found.z_u
        cells = {
            "status": _status(status.name.removeprefix("PIQP_")),
            "iterations": found.info.iter,
        }
        return Answer(np.array(found.x), y, found.z_bl - found.z_bu, cells)

    return solve


def clarabel(program: Program, options: Options) -> Solve:
    import clarabel as library

    form = ConeForm(program)
    cones = [
        library.ZeroConeT(form.equations),
        library.NonnegativeConeT(form.b.size - form.equations),
    ]

    def solve(tolerance: float) -> Answer:
        settings = library.DefaultSettings()
        settings.verbose, settings.time_limit = False, options["time_limit"]
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        found = library.DefaultSolver(form.Q, program.c, form.A, form.b, cones, settings).solve()
        cells = {"status": _status(str(found.status)), "iterations": found.iterations}
        return Answer(np.array(found.x), *form.multipliers(np.array(found.z)), cells)

    return solve


def scs(program: Program, options: Options) -> Solve:
    """SCS with its indirect solver, which runs CG but still needs the entries."""
    import scs as library

    form = ConeForm(program)
    data = {"P": form.Q, "c": program.c, "A": form.A, "b": form.b}
    cones = {"z": form.equations, "l": form.b.size - form.equations}

    def solve(tolerance: float) -> Answer:
        found = library.solve(
            data,
            cones,
            linear_solver=library.LinearSolver.CPU_INDIRECT,
            eps_abs=tolerance,
            eps_rel=tolerance,
            time_limit_secs=float(options["time_limit"]),
            verbose=False,
        )
        cells = {"status": _status(found["info"]["status"]), "iterations": found["info"]["iter"]}
        return Answer(found["x"], *form.multipliers(found["y"]), cells)

    return solve


def osqp(program: Program, options: Options) -> Solve:
    """OSQP with polishing, and with its limit on iterations left to the time limit."""
    import osqp as library

    A, lower, upper = _with_bounds(program)
    Q = sp.csc_matrix(sp.triu(_hessian(program)))

    def solve(tolerance: float) -> Answer:
        solver = library.OSQP()
        limits = {"time_limit": float(options["time_limit"]), "max_iter": 10**9}
        settings = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": True, **limits}
        solver.setup(Q, program.c, sp.csc_matrix(A), lower, upper, verbose=False, **settings)
        found = solver.solve(raise_error=False)
        y, z = np.split(-found.y, [program.row_lower.size])
        cells = {"status": _status(found.info.status), "iterations": found.info.iter}
        return Answer(found.x, y, z, cells)

    return solve


def linprog(program: Program, options: Options) -> Solve:
    """`scipy.optimize.linprog` at its defaults, for an LP with equality rows."""
    from scipy import optimize

    if program.Q is not None or (program.row_lower != program.row_upper).any():
        raise NotImplementedError
    bounds = np.column_stack([program.lower, program.upper])

    def solve(tolerance: float) -> Answer:
        found = optimize.linprog(program.c, A_eq=program.A, b_eq=program.row_lower, bounds=bounds)
        cells = {"status": OPTIMAL if found.success else found.message, "iterations": found.nit}
        return Answer(found.x, found.eqlin.marginals, None, cells)

    return solve


def _with_bounds(program: Program) -> tuple[Any, Array, Array]:
    """The rows and their sides, followed by a row for each unknown."""
    return (
        sp.vstack([sp.csr_array(program.A), sp.eye_array(program.c.size)], format="csr"),
        np.concatenate([program.row_lower, program.lower]),
        np.concatenate([program.row_upper, program.upper]),
    )


def _hessian(program: Program) -> Any:
    return sp.csr_array((program.c.size,) * 2 if program.Q is None else program.Q)


def _status(name: str) -> str:
    words = name.lower().replace("_", " ")
    claims = {"solved": OPTIMAL, "almostsolved": OPTIMAL, "primalinfeasible": INFEASIBLE}
    return claims.get(words.replace(" ", ""), words)
