"""The result of a solve, with one sentence on how it ended and on what to try."""

from __future__ import annotations

import math

from matfree_ipm.driver.state.context import Context
from matfree_ipm.model.result import Certificate, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.verify.verdict import Verdict

# Products are seldom good to better than this many of their own rounding units.
ATTAINABLE = 100


def result(
    context: Context, status: Status, certificate: Certificate | None = None, remark: str = ""
) -> Result:
    conversion, incumbent, history = context.conversion, context.incumbent, context.history
    best, sign = incumbent.best, conversion.sign
    if status is Status.OPTIMAL:
        message = claim(context.settings, incumbent.polished)
    else:
        where = _place(best.verdict, conversion, context.budget.space.ranks)
        message = explain(status, best.verdict, where, context.settings, conversion.epsilon)
    if status is Status.STALLED and (shortage := context.budget.room.shortage):
        message = f"The first-order phase did not finish, and {shortage}"
    elif status is Status.STALLED and not context.model.structure.has_barriers:
        message = f"{message.partition(';')[0]}; loosen tol, or check that there is an optimum"
    return Result(
        status=status,
        message=" ".join([f"{message}{remark}.", *context.allowances]),
        x=conversion.users_x(best.x),
        y=conversion.users_y(sign * best.y),
        z=conversion.users_x(sign * best.z),
        objective=sign * best.objective,
        residuals=best.residuals,
        iterations=history.iterations,
        krylov_iterations=context.budget.krylov_steps,
        products=conversion.products,
        seconds=context.budget.seconds,
        linear_solver=history.linear_solver,
        history=tuple(history.records),
        certificate=certificate and conversion.users_certificate(certificate),
        bound=incumbent.bound,
        polished=incumbent.polished,
        subgradients=best.subgradients,
    )


def claim(settings: Settings, polished: bool) -> str:
    primal, dual, gap = settings.tolerances
    limits = f"{gap:g}" if primal == dual == gap else f"{primal:g}, {dual:g} and {gap:g}"
    words = f"Optimal: both residuals and the gap were verified to be at most {limits}"
    unpolished = settings.polish and not polished
    return f"{words}, but no polished point passed; try a smaller tol" if unpolished else words


def _place(verdict: Verdict, conversion: Conversion, ranks: int) -> str:
    """The worst row or column of a test, as the user knows it."""
    if (where := verdict.row) is not None:
        label = conversion.problem.row_label(conversion.users_row(where.position))
    elif (where := verdict.column) is not None:
        label = conversion.problem.column_label(conversion.users_column(where.position))
    else:
        return verdict.term
    return label if ranks == 1 else f"{label} of rank {where.rank}'s share"


def explain(
    status: Status, verdict: Verdict, where: str, settings: Settings, epsilon: float
) -> str:
    """For every status but `optimal`. The verdict is that of the best point."""
    if status is Status.INFEASIBLE:
        return "No point satisfies the constraints; the certificate shows which of them conflict"
    if status is Status.UNBOUNDED:
        return (
            "The objective improves without limit from the feasible x along the certificate's "
            "ray; look for a missing bound or a wrong sign"
        )
    if status is Status.STOPPED:
        event, advice = "The callback stopped the solve", "pass this result as warm_start to go on"
    elif status is Status.INTERRUPTED:
        event, advice = "The solve was interrupted", "pass this result as warm_start to go on"
    elif status is Status.TIME_LIMIT:
        event, advice = f"{settings.time_limit:g} s ran out", "raise time_limit or loosen tol"
    elif status is Status.ITERATION_LIMIT:
        event = f"{settings.max_iter} iteration{'s' * (settings.max_iter != 1)} ran out"
        advice = "raise max_iter or loosen tol"
    else:
        event, advice = "Progress stalled", "loosen tol or raise memory_limit"
    tol = min(settings.tolerances)
    attainable = float(f"{ATTAINABLE * epsilon:.0e}")  # as it is printed, so that the advice holds
    if tol < attainable and status not in (Status.STOPPED, Status.INTERRUPTED):
        precision = "single (float32)" if epsilon > 1e-10 else "double"
        own = ("primal_tol", "dual_tol", "gap_tol")
        name = next((it for it in own if getattr(settings, it) == tol), "tol")
        advice = (
            f"{name}={tol:g} is beyond the {precision} precision of the products, "
            f"so try {attainable:.0e}"
        )
    if 1 < verdict.excess < math.inf or where:
        event += f" with the {verdict.test.value} at {verdict.error:.1e}, where {verdict.limit:.0e}"
        event += f" is needed, and worst in {where}" if where else " is needed"
    return f"{event}; {advice}"
