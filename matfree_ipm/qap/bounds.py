"""Both ends of the interval that holds an instance's optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matfree_ipm.driver.solve import solve_with
from matfree_ipm.io.migrations import in_either_division
from matfree_ipm.model.presentation import Summarized
from matfree_ipm.model.result import Interrupted, Result, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.constraints import relaxation_shape
from matfree_ipm.qap.instance import checked
from matfree_ipm.qap.linearization import Relaxation, relaxation
from matfree_ipm.qap.search import improved, rounded
from matfree_ipm.runtime.space import Space
from matfree_operators.arguments import switch
from matfree_operators.base import Indices, Vector

# These rounds of tabu search cost a few hundred products with the first level. The second level
# gets n / 2 times as many, which is a smaller share still.
ROUNDS = 24
# A proof is looked for once the bound is within this share of the LP's objective.
NEAR = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Summarized):
    """An interval that holds the least cost of any permutation, whatever the status.

    Attributes
    ----------
    status : Status
        How the solve of the relaxation ended, or `optimal` if a proof stopped it.
    lower_bound : float
        No permutation costs less.
    rounded_bound : int or None
        The lower bound rounded up. None unless all the data are integers.
    upper_bound : float
        The cost of `permutation`.
    permutation : array of int
        The location of each facility, counting from 0.
    result : Result
        The solve of the relaxation.
    """

    status: Status
    lower_bound: float
    rounded_bound: int | None
    upper_bound: float
    permutation: Indices
    result: Result

    def _summary(self) -> dict[str, object]:
        names = "status", "lower_bound", "rounded_bound", "upper_bound", "gap", "permutation"
        return {name: getattr(self, name) for name in names}

    @property
    def proved_optimal(self) -> bool:
        """Whether the bounds meet, so that no permutation costs less than this one."""
        return self.gap == 0

    @property
    def gap(self) -> float:
        """The upper bound less the lower, relative to the larger. Zero proves the permutation."""
        lower = self.lower_bound if self.rounded_bound is None else self.rounded_bound
        if lower == self.upper_bound:
            return 0.0
        return (self.upper_bound - lower) / max(abs(self.upper_bound), abs(lower))


def bound(
    flow: Any,
    distance: Any,
    level: int = 1,
    *,
    linear: Any = None,
    stop_when_proved: bool = False,
    comm: Any = None,
    **settings: Any,
) -> Bound:
    """Bound min Σ flow[i, k] distance[p[i], p[k]] + Σ linear[i, p[i]] over permutations p.

    Parameters
    ----------
    flow, distance : n × n arrays
        They may be asymmetric, and may have diagonals and negative entries.
    level : {1, 2}, default 1
        The relaxation. Level 2 is far stronger and far larger.
    linear : n × n array, optional
        The cost of facility i at location j.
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
    if comm is None:
        problem = relaxation(flow, distance, level, linear=linear)
        chosen = Settings.from_keywords(settings)
        return _bound(problem, chosen, Space(chosen.seed), stop_when_proved)

    from matfree_ipm.distributed.agreement import agreed_settings, require_same
    from matfree_ipm.distributed.channel import Channel
    from matfree_ipm.distributed.space import DistributedSpace
    from matfree_ipm.qap.split import split_relaxation

    channel = Channel.of(comm)
    if level != 1 and channel.ranks == 1:
        return bound(
            flow, distance, level, linear=linear, stop_when_proved=stop_when_proved, **settings
        )
    with channel.failing_together():
        if level != 1:
            raise ValueError(f"several ranks can divide level 1 only, not level {level!r}")
        agreed = agreed_settings(Settings.from_keywords(settings), channel)
        require_same({"seed": agreed.seed, "stop_when_proved": stop_when_proved}, channel)

        def divided(in_blocks: bool) -> Bound:
            share = split_relaxation(checked(flow, distance, linear), channel, in_blocks)
            return _bound(share, agreed, DistributedSpace(channel, agreed.seed), stop_when_proved)

        return in_either_division(divided)


def _bound(problem: Relaxation, settings: Settings, space: Space, stop_when_proved: bool) -> Bound:
    best, callback = _BestPermutation(problem, settings.seed), settings.callback

    def watch(state: State) -> bool:
        asked = callback is not None and callback(state)
        return best.is_proved_by(state) or bool(asked)

    if stop_when_proved and problem.instance.is_integral:
        settings = replace(settings, callback=watch)
    try:
        result = solve_with(problem, settings, space)
    except Interrupted as interruption:
        raise Interrupted(_conclude(problem, interruption.result, best)) from None
    found = _conclude(problem, result, best)
    if stop_when_proved and found.proved_optimal and found.status is not Status.OPTIMAL:
        message = "Proved optimal: the rounded bound meets the cost of the permutation."
        return replace(found, status=Status.OPTIMAL, result=replace(result, message=message))
    return found


class _BestPermutation:
    """The cheapest permutation found so far."""

    def __init__(self, problem: Relaxation, seed: int) -> None:
        self._problem, self._instance, self._seed = problem, problem.instance, seed
        self.permutation: Indices = np.arange(len(problem.flow))
        self.cost = math.inf

    def search(self, x: Vector, rounds: int) -> None:
        found = improved(self._instance, rounded(self._problem.assignment(x)), rounds, self._seed)
        if (cost := self._instance.cost(found)) < self.cost:
            self.permutation, self.cost = found, cost

    def is_proved_by(self, state: State) -> bool:
        """One whole search is made on the way, when x has begun to show the permutation."""
        if state.bound is None or state.objective - state.bound > NEAR * abs(state.objective):
            return False
        self.search(state.x, 1 if self.cost < math.inf else self.rounds)
        return math.ceil(state.bound) == self.cost

    @property
    def rounds(self) -> int:
        n = len(self.permutation)
        return ROUNDS * (n // 2 if self._problem.shape[1] > relaxation_shape(n)[1] else 1)


def _conclude(problem: Relaxation, result: Result, best: _BestPermutation) -> Bound:
    lower, is_integral = result.bound, problem.instance.is_integral
    if lower is None or not is_integral or math.ceil(lower) != best.cost:
        best.search(result.x, best.rounds)
    if lower is None or lower > best.cost:  # there was no iterate, or a permutation refutes it
        lower = problem.dual_bound(np.zeros(problem.shape[0]), np.zeros(problem.shape[1]))
        assert lower is not None
        result = replace(result, bound=lower)
    rounded_bound = math.ceil(lower) if is_integral else None
    return Bound(result.status, lower, rounded_bound, best.cost, best.permutation, result)
