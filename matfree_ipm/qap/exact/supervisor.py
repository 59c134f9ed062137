"""What the calling thread does while the others work: limits, progress, checkpoints and ranks."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.driver.state.history import Table
from matfree_ipm.memory import AVAILABLE_SHARE, USUAL_ROOM
from matfree_ipm.model.result import Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.exact.branching import work
from matfree_ipm.qap.exact.checkpoint import Checkpoint
from matfree_ipm.qap.exact.tree import Node, Tree
from matfree_ipm.qap.instance import Instance
from matfree_ipm.qap.interval import Solution, relative_gap, rounded_up
from matfree_ipm.qap.reduction import presolved
from matfree_ipm.qap.sdp.solve import needed_bytes
from matfree_ipm.qap.search import Search
from matfree_ipm.runtime import host, threads
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.memory import require_memory
from matfree_ipm.runtime.space import Space
from matfree_operators import jit
from matfree_operators.base import Indices, Matrix

TICK = 0.1  # seconds between two looks at the tree
# A rank that has no node gets at most this many at once. They come without their parent's state.
MOST_LENT = 16


class Report(NamedTuple):
    """One process's part of the search."""

    open: int
    lower: float
    waiting: int
    examined: int
    floor: float
    best: tuple[float, Any]
    root_bounds: Matrix | None


class Supervisor:
    """The search of one process. All processes call its methods together."""

    def __init__(
        self, instance: Instance, settings: Settings, tol: float | None, most: float,
        space: Space, everyones: Callable[[Any], list[Any]],
    ) -> None:  # fmt: skip
        self._instance, self._settings, self._most = instance, settings, most
        self._budget, self._everyones = Budget(space, settings.time_limit), everyones
        self._rank, self._presolved = space.rank, presolved(instance)
        part = self._presolved.reduction.instance
        self._threads, room = _threads_and_room(part, settings, space)
        self._tree = tree = Tree(part, tol, room, most)
        self._search = Search(part, settings.seed + space.rank, is_thorough=True)
        tree.offer(self._search.permutation)
        self._checkpoint = None
        if space.rank == 0:
            if settings.checkpoint is not None:
                self._checkpoint = Checkpoint(settings.checkpoint, tree, self._budget)
            if not (self._checkpoint and self._checkpoint.restore()):
                tree.add([Node(part.allowed, self._presolved.bound)])
        self._most += sum(everyones(tree.examined))
        self._table = Table() if settings.verbose and space.rank == 0 else None
        self._next_line = 0.0

    def run(self, known: Indices | None) -> Status:
        tree, settings = self._tree, self._settings
        if known is not None and (own := self._presolved.reduction.part(known)) is not None:
            tree.offer(own)
        with threads.blas_limit(1), ThreadPoolExecutor(self._threads) as pool:
            try:
                self._search.near(np.zeros(tree.instance.flow.shape))
                tree.offer(self._search.permutation)
                seeds = np.random.SeedSequence([settings.seed, self._rank])
                # A limit or the callback may stop the search before any thread has taken a node.
                status = self._tick()
                states = () if status else seeds.generate_state(self._threads)
                jobs = [pool.submit(work, tree, it) for it in states]
                while not status:
                    tree.wait(min(TICK, max(self._budget.seconds_left, 0.0)))
                    if tree.is_halted:
                        break
                    status = self._tick()
            finally:
                tree.halt()
        for job in jobs:
            job.result()  # raises what halted a thread
        assert status
        return status

    def conclude(self, status: Status) -> Solution:
        reports = self._reports()
        if not any(it.open for it in reports) and status is not Status.INTERRUPTED:
            status = Status.OPTIMAL
        if self._settings.checkpoint is not None:
            self._save()
        found = self._solution(status, reports)
        if self._table:
            self._show(found, reports)
            self._table.write(found.message)
        return found

    def _tick(self) -> Status | None:
        reports, budget = self._reports(), self._budget
        callback: Any = self._settings.callback
        if not any(it.open for it in reports):
            return Status.OPTIMAL
        so_far = self._solution(Status.STOPPED, reports)
        if self._table and budget.seconds >= self._next_line:
            self._show(so_far, reports)
        if budget.space.any(callback and callback(so_far)):
            return Status.STOPPED
        if budget.space.any(budget.seconds_left <= 0):
            return Status.TIME_LIMIT
        if so_far.nodes >= self._most:
            return Status.ITERATION_LIMIT
        if budget.space.any(self._checkpoint and self._checkpoint.file.is_due):
            self._save()
        self._share([it.waiting for it in reports])
        return None

    def _reports(self) -> list[Report]:
        """Those of all processes, each of which takes up the best permutation."""
        tree = self._tree
        own = *tree.standing(), tree.waiting, tree.examined, tree.floor, tree.best
        reports: list[Report] = self._everyones(Report(*own, tree.root_bounds))
        tree.offer(min(reports, key=lambda it: it.best[0]).best[1])
        return reports

    def _share(self, waiting: list[int]) -> None:
        """The ranks with the most nodes give some to those with none."""
        takers = [rank for rank, count in enumerate(waiting) if not count]
        givers = sorted(set(range(len(waiting))) - set(takers), key=lambda rank: -waiting[rank])
        if not (pairs := dict(zip(givers, takers, strict=False))):
            return
        tree, rank = self._tree, self._rank
        lent = tree.lend(min((waiting[rank] + 1) // 2, MOST_LENT)) if rank in pairs else []
        parcels = self._everyones([Node(it.allowed, it.bound) for it in lent])
        tree.add([it for giver in pairs if pairs[giver] == rank for it in parcels[giver]])
        self._everyones(None)  # until all have theirs, Ctrl-C leaves a node twice and loses none
        for node in lent:
            tree.finish(node, [], is_examined=False)

    def _save(self) -> None:
        # The nodes come first, so that the permutation is at least as good as any that closed one.
        parts = self._everyones([Node(it.allowed, it.bound) for it in self._tree.open_nodes()])
        reports = self._reports()
        if self._checkpoint:
            self._checkpoint.save(
                [node for part in parts for node in part],
                permutation=self._tree.best[1],
                floor=min(it.floor for it in reports),
                nodes=sum(it.examined for it in reports),
                assignment_bounds=self._root_bounds(reports),
            )

    def _root_bounds(self, reports: list[Report]) -> Matrix:
        unknown = np.full(self._tree.instance.flow.shape, -np.inf)
        known = (it.root_bounds for it in reports if it.root_bounds is not None)
        return np.asarray(np.max([unknown, *known], axis=0))

    def _solution(self, status: Status, reports: list[Report]) -> Solution:
        instance, presolve, grain = self._instance, self._presolved, self._tree.instance.grain
        cost, best = min((it.best for it in reports), key=lambda it: it[0])
        permutation = presolve.reduction.whole(best)
        upper, lower = instance.cost(permutation), min(min(it.lower, it.floor) for it in reports)
        if grain and lower < cost:
            lower = cost - grain * ((int(cost) - math.ceil(lower)) // grain)
        lower = upper if lower >= cost else min(lower, upper)
        bounds = presolve.assignment_bounds(self._root_bounds(reports), lower)
        nodes = sum(it.examined for it in reports)
        message = _message(status, relative_gap(lower, upper), nodes, self._settings)
        ends = lower, rounded_up(lower, instance), upper
        return Solution(status, *ends, permutation, bounds, nodes, self._budget.seconds, message)

    def _show(self, found: Solution, reports: list[Report]) -> None:
        assert self._table
        cells = {
            "nodes": f"{found.nodes:9d}",
            "open": f"{sum(it.open for it in reports):8d}",
            "lower bound": f"{found.lower_bound:16.10g}",
            "upper bound": f"{found.upper_bound:16.10g}",
            "gap": f"{found.gap:8.3%}",
            "seconds": f"{found.seconds:9.1f}",
        }
        self._table.line(cells)
        self._next_line = found.seconds + max(1.0, found.seconds / 20)


def _threads_and_room(instance: Instance, settings: Settings, space: Space) -> tuple[int, float]:
    """As many threads as there are cores and memory for, and the bytes left for open nodes."""
    cells, limit = int(instance.allowed.sum()), settings.memory_limit
    # Going depth first, a thread also holds two ever smaller matrices for each level.
    each = needed_bytes(cells) + 16 * cells**2 * (1 + instance.n // 5)
    require_memory(each, f"branch and bound for n = {instance.n}", limit=limit)
    room = AVAILABLE_SHARE * host.available_bytes() / space.ranks_here
    room = min(room, math.inf if limit is None else limit)
    with jit.limited_threads(settings.threads):
        count = max(1, min(jit.threads(), int(room // each)))
    return count, min(room - count * each, USUAL_ROOM if limit is None else math.inf)


def _message(status: Status, gap: float, nodes: int, settings: Settings) -> str:
    done = f"{nodes:,} node{'s' * (nodes != 1)}"
    if status is Status.OPTIMAL:
        return f"Optimal to a gap of {gap:.1e}, in {done}." if gap else f"Proved optimal in {done}."
    event = {
        Status.STOPPED: "The callback stopped the search",
        Status.INTERRUPTED: "The search was interrupted",
        Status.ITERATION_LIMIT: "max_iter ran out",
        Status.TIME_LIMIT: "time_limit ran out",
    }[status]
    advice = "run it again to go on" if settings.checkpoint else "a checkpoint would let it go on"
    return f"{event} after {done}, with a gap of {gap:.2%}; {advice}."
