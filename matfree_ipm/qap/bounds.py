"""Both ends of the interval that holds an instance's optimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from matfree_ipm.driver.solve import solve_with
from matfree_ipm.io.migrations import in_either_form
from matfree_ipm.model.result import Interrupted, Result, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap import linearization, sdp
from matfree_ipm.qap.instance import Instance, checked
from matfree_ipm.qap.interval import PROOF, Bound, rounded_up
from matfree_ipm.qap.linearization import Relaxation, relaxation_of
from matfree_ipm.qap.reduction import Presolved, presolved
from matfree_ipm.qap.search import Search
from matfree_ipm.runtime.space import Space
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix, Vector

# A proof is looked for once the bound is within this share of the relaxation's objective.
NEAR = 0.02


def bound(
    flow: Any,
    distance: Any,
    level: Any = 1,
    *,
    linear: Any = None,
    fixed: Any = None,
    stop_when_proved: bool = False,
    comm: Any = None,
    **settings: Any,
) -> Bound:
    """Bound min Σ flow[i, k] distance[p[i], p[k]] + Σ linear[i, p[i]] over permutations p.

    Parameters
    ----------
    flow, distance : n × n arrays
        They may be asymmetric, and may have diagonals and negative entries.
    level : {1, 2, "sdp"}, default 1
        The relaxation: one of two linear programs, or the doubly nonnegative one. That is far
        stronger than level 1, and far sooner solved than level 2.
    linear : n × n array, optional
        The cost of facility i at location j, or `inf` to forbid that.
    fixed : dict, optional
        The location of each of some facilities, counting from 0.
    stop_when_proved : bool, default False
        End as `optimal` once the bounds meet, which needs data that are integers.
    comm : mpi4py communicator, optional
        Its ranks divide the first level. Each passes the same arguments and gets the same bounds,
        and `result` has its share of the vectors.
    **settings
        Those of `solve`, such as `tol`, `time_limit`, `checkpoint`, `verbose` and `seed`.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError, TypeError
        For bad input, or a relaxation that cannot fit in memory.
    Interrupted
        On Ctrl-C. Its `result` is the `Bound` reached by then.
    """
    stop_when_proved = switch("stop_when_proved", stop_when_proved)
    if comm is not None:
        from matfree_ipm.distributed.channel import Channel

        if (channel := Channel.of(comm)).ranks > 1 or level == 1:
            with channel.failing_together():
                instance = checked(flow, distance, linear, fixed)
                return _divided(instance, level, stop_when_proved, channel, settings)
    instance, chosen = checked(flow, distance, linear, fixed), Settings.from_keywords(settings)
    require_room(instance, level)

    def relaxed(part: Instance, search: Search) -> Relaxed:
        if level == "sdp":
            return sdp.Semidefinite(part, search)
        return _Linear(relaxation_of(part, level), Space(chosen.seed))

    return _in_either_form(instance, partial(_bound, relaxed, level, chosen, stop_when_proved))


def require_room(instance: Instance, level: Any, share: float = 1.0) -> None:
    """Refuse a level that does not exist, or whose share for this machine cannot fit."""
    if isinstance(level, bool) or level not in (1, 2, "sdp"):
        raise ValueError(f'level must be 1, 2 or "sdp", not {level!r}')
    if level == "sdp":
        sdp.require_room(instance)
    else:
        free = int((instance.allowed.sum(axis=1) > 1).sum())
        linearization.require_room(max(free, 1), level, share)


class _Linear:
    """A linear program, behind the methods of a `Semidefinite`."""

    def __init__(self, problem: Relaxation, space: Space) -> None:
        self._problem, self._space = problem, space

    def solve(self, settings: Settings) -> Result:
        return solve_with(self._problem, settings, self._space)

    def shares(self, x: Vector) -> Matrix:
        return self._problem.assignment(x)

    def assignment_bounds(self, result: Result) -> Matrix:
        return self._problem.assignment_bounds(result.y)


Relaxed = _Linear | sdp.Semidefinite


def _divided(
    instance: Instance, level: Any, stop_when_proved: bool, channel: Any, settings: dict[str, Any]
) -> Bound:
    from matfree_ipm.distributed.agreement import agreed_settings, require_same
    from matfree_ipm.distributed.space import DistributedSpace
    from matfree_ipm.qap.split import split_relaxation

    if level != 1:
        raise ValueError(f"several ranks can divide level 1 only, not level {level!r}")
    agreed = agreed_settings(Settings.from_keywords(settings), channel)
    same = {"seed": agreed.seed, "stop_when_proved": stop_when_proved}
    require_same({**same, "the instance's checksum": instance.checksum}, channel)
    require_room(instance, level, channel.ranks_here / channel.ranks)

    def divided(in_blocks: bool) -> Bound:
        def relaxed(part: Instance, _: Search) -> Relaxed:
            share = split_relaxation(part, channel, in_blocks)
            return _Linear(share, DistributedSpace(channel, agreed.seed))

        return _in_either_form(instance, partial(_bound, relaxed, level, agreed, stop_when_proved))

    return in_either_form(divided)


def _in_either_form(instance: Instance, solve: Callable[[Instance, Presolved], Bound]) -> Bound:
    if not instance.allowed.all():
        return solve(instance, presolved(instance))
    forms = Presolved.unchanged, presolved
    return in_either_form(lambda is_new: solve(instance, forms[is_new](instance)))


def _bound(
    relax: Callable[[Instance, Search], Relaxed],
    level: Any,
    settings: Settings,
    stop_when_proved: bool,
    instance: Instance,
    presolve: Presolved,
) -> Bound:
    part, callback = presolve.reduction.instance, settings.callback
    search = Search(part, settings.seed, is_thorough=level != 1)
    relaxed = relax(part, search)

    def is_proved(lower: float | None) -> bool:
        return lower is not None and rounded_up(lower, instance) == search.cost

    def watch(state: State) -> bool:
        asked = callback is not None and callback(state)
        if state.bound is not None and state.objective - state.bound <= NEAR * abs(state.objective):
            search.near(relaxed.shares(state.x))  # by now x has begun to show the permutation
        return is_proved(state.bound) or bool(asked)

    def conclude(result: Result) -> Bound:
        if not is_proved(result.bound):
            search.near(relaxed.shares(result.x))
        lower = result.bound
        if lower is None or lower > search.cost:  # no iterate, or a permutation refutes it
            result = replace(result, bound=(lower := presolve.bound))
        permutation = presolve.reduction.whole(search.permutation)
        bounds = presolve.assignment_bounds(relaxed.assignment_bounds(result), lower)
        ends = lower, rounded_up(lower, instance), instance.cost(permutation)
        return Bound(result.status, *ends, permutation, bounds, result)

    if stop_when_proved and instance.is_integral:
        settings = replace(settings, callback=watch)
    try:
        found = conclude(relaxed.solve(settings))
    except Interrupted as interruption:
        raise Interrupted(conclude(interruption.result)) from None
    if stop_when_proved and found.proved_optimal and found.status is not Status.OPTIMAL:
        return replace(found, status=Status.OPTIMAL, result=replace(found.result, message=PROOF))
    return found
