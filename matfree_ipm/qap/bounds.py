"""Both ends of the interval that holds an instance's optimum."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from matfree_ipm.driver.checkpoint import OtherProblem
from matfree_ipm.driver.solve import solve, solve_with
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.instance import assignment_cost
from matfree_ipm.qap.linearization import Relaxation, relaxation
from matfree_ipm.qap.search import round_and_improve
from matfree_operators.base import Indices


@dataclass(frozen=True)
class Bound:
    """lower_bound <= the least cost of any permutation <= upper_bound, whatever the status.

    `status` tells how the solve of the relaxation ended. `rounded_bound` is the lower bound rounded
    up, or None unless all the data are integers. `permutation[i]` is the location of facility i,
    counting from 0, and costs `upper_bound`.
    """

    status: Status
    lower_bound: float
    rounded_bound: int | None
    upper_bound: float
    permutation: Indices
    result: Result = field(repr=False)

    @property
    def gap(self) -> float:
        """The distance between the bounds, relative to the larger. Zero proves the permutation."""
        lower = self.lower_bound if self.rounded_bound is None else self.rounded_bound
        if lower >= self.upper_bound:
            return 0.0
        return (self.upper_bound - lower) / max(abs(self.upper_bound), abs(lower))


def bound(flow: Any, distance: Any, *, comm: Any = None, **settings: Any) -> Bound:
    """Bound min Σ flow[i, k] distance[p[i], p[k]] over the permutations p, from both sides.

    The keywords are those of `solve`. Ctrl-C raises `Interrupted`, whose `.result` is the `Bound`
    reached by then. With an mpi4py communicator `comm`, its ranks divide the relaxation: each
    passes the same arguments and gets the same bounds, and `result` has its share of the vectors.
    """
    if comm is None:
        problem = relaxation(flow, distance)
        return _bound(problem, lambda: solve(problem, **settings), settings.get("seed", 0))

    from matfree_ipm.distributed.agreement import agreed_settings, require_same
    from matfree_ipm.distributed.channel import Channel
    from matfree_ipm.distributed.space import DistributedSpace
    from matfree_ipm.qap.split import split_relaxation

    channel = Channel.of(comm)
    with channel.failing_together():
        agreed = agreed_settings(Settings.from_keywords(settings), channel)
        require_same({"seed": agreed.seed}, channel)

        def divided(in_blocks: bool) -> Bound:
            share = split_relaxation(flow, distance, channel, in_blocks)
            space = DistributedSpace(channel, agreed.seed)
            return _bound(share, lambda: solve_with(share, agreed, space), agreed.seed)

        with suppress(OtherProblem):  # an older checkpoint has its pairs divided in bands
            return divided(in_blocks=True)
        return divided(in_blocks=False)


def _bound(problem: Relaxation, run: Callable[[], Result], seed: int) -> Bound:
    try:
        result = run()
    except Interrupted as interruption:
        raise Interrupted(_conclude(problem, interruption.result, seed)) from None
    return _conclude(problem, result, seed)


def _conclude(problem: Relaxation, result: Result, seed: int) -> Bound:
    flow, distance = problem.flow, problem.distance
    lower = result.bound
    if lower is None:  # stopped before the first iterate
        lower = problem.dual_bound(np.zeros(problem.shape[0]), np.zeros(problem.shape[1]))
        assert lower is not None
    integers = all(np.array_equal(matrix, matrix.round()) for matrix in (flow, distance))
    permutation = round_and_improve(flow, distance, problem.assignment(result.x), seed)
    return Bound(
        status=result.status,
        lower_bound=lower,
        rounded_bound=math.ceil(lower) if integers else None,
        upper_bound=assignment_cost(flow, distance, permutation),
        permutation=permutation,
        result=result,
    )
