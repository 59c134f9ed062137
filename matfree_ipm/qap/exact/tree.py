"""The open nodes of one process, which its threads share."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from dataclasses import dataclass
from weakref import WeakSet

from matfree_ipm.qap.instance import Cells, Instance
from matfree_ipm.qap.sdp.subproblem import Parent
from matfree_operators.base import Indices, Matrix

# Without a grain, no bound can close a node that holds a tie with the best permutation. After this
# many nodes have come within the tolerance, the tolerance closes them.
MOST_TIES, TOLERANCE = 200, 1e-6
NODE_BYTES = 400  # what Python takes for one, beside its cells


@dataclass(eq=False)
class Node:
    """The permutations that use only `allowed` cells. None costs less than `bound`."""

    allowed: Cells
    bound: float
    parent: Parent | None = None


class Tree:
    """Every permutation that costs less than `cost` and `floor` is like one in an open node.

    The lowest bound is taken first while the nodes fit in `room` bytes, and else the newest.
    A node stays open while it is taken, so the tree is whole at any moment.
    """

    def __init__(self, instance: Instance, tol: float | None, room: float, most: float) -> None:
        self.instance, self._grain, self.tol, self._room = instance, instance.grain, tol, room
        self._noise = instance.rounding / TOLERANCE
        self.best: tuple[float, Indices | None] = math.inf, None
        self.floor, self.examined, self.is_halted = math.inf, 0, False
        self.root_bounds: Matrix | None = None
        self._left, self._ties = most, 0
        self._lowest: list[tuple[float, int, Node]] = []
        self._newest: list[Node] = []
        self._taken: set[Node] = set()
        self._parents: WeakSet[Parent] = WeakSet()
        self._order, self._changed = itertools.count(), threading.Condition()

    def offer(self, permutation: Indices) -> None:
        cost = self.instance.cost(permutation)
        with self._changed:
            if cost < self.best[0]:
                self.best = cost, permutation

    def margin(self, tol: float) -> float:
        """Relative to the best cost, or to what rounding leaves of one that is near zero."""
        return tol * max(abs(self.best[0]), self._noise)

    def cutoff(self) -> float:
        """A bound above this closes a node."""
        with self._changed:
            margin = self.margin(self.tol or TOLERANCE * (self._ties > MOST_TIES))
            if margin > self._grain:
                self.floor = min(self.floor, self.best[0] - margin)
            return self.best[0] - max(margin, self._grain)

    def target(self) -> float:
        """The bound that is worth working for. Past it only a tie keeps a node open."""
        tie = math.inf if self._grain else self.best[0] - self.margin(TOLERANCE)
        return min(self.cutoff(), tie)

    def add(self, nodes: list[Node]) -> None:
        with self._changed:
            count = self.waiting + len(nodes)
            self._parents.update(it.parent for it in nodes if it.parent)
            held = sum(it.nbytes for it in self._parents)
            if held + count * (NODE_BYTES + self.instance.n**2) > self._room:
                self._newest += nodes
            else:
                for node in nodes:
                    heapq.heappush(self._lowest, (node.bound, -next(self._order), node))
            self._changed.notify_all()

    def take(self) -> Node | None:
        """Wait for a node. None once the search is halted."""
        with self._changed:
            self._changed.wait_for(lambda: self.is_halted or (self.waiting and self._left > 0))
            if self.is_halted:
                return None
            self._left -= 1
            return self._next(self._newest != [])

    def lend(self, count: int) -> list[Node]:
        """Take those with the most work under them, for another process."""
        with self._changed:
            return [self._next(not self._lowest) for _ in range(min(count, self.waiting))]

    def finish(self, node: Node, children: list[Node], is_examined: bool = True) -> None:
        with self._changed:
            self._ties += bool(children) and not self._grain and node.bound > self.target()
            self.examined += is_examined
            self.add(children)
            self._taken.remove(node)

    def halt(self) -> None:
        with self._changed:
            self.is_halted = True
            self._changed.notify_all()

    def wait(self, seconds: float) -> None:
        """Or until the threads have nothing to do."""
        with self._changed:
            self._changed.wait_for(lambda: self.is_idle, seconds)

    @property
    def is_idle(self) -> bool:
        return self.is_halted or not (self._taken or (self.waiting and self._left > 0))

    @property
    def waiting(self) -> int:
        return len(self._lowest) + len(self._newest)

    def open_nodes(self) -> list[Node]:
        with self._changed:
            return [*self._taken, *self._newest, *(it[-1] for it in self._lowest)]

    def standing(self) -> tuple[int, float]:
        """How many nodes are open, and the lowest of their bounds."""
        with self._changed:
            first = [*self._taken, *self._newest, *(it[-1] for it in self._lowest[:1])]
            return len(self._taken) + self.waiting, min(
                (it.bound for it in first), default=math.inf
            )

    def _next(self, newest: bool) -> Node:
        self._taken.add(node := self._newest[-1] if newest else self._lowest[0][-1])
        if newest:
            self._newest.pop()
        else:
            heapq.heappop(self._lowest)
        return node
