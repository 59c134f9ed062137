"""A good permutation near a fractional one: linear assignment, then tabu search (Taillard 1991)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from matfree_ipm.qap.assignment import cheapest, reduce_costs
from matfree_ipm.qap.instance import Instance
from matfree_operators.base import Indices, Matrix
from matfree_operators.jit import kernel

# A round has this many times n moves, each of O(n²). Many short rounds beat a few long ones.
MOVES = 5
# A whole search has n² rounds, up to this many.
ROUNDS = 200
# A facility may not return to a location for a random number of moves in this range, times n.
TENURE = (0.5, 1.5)


class Search:
    """Keeps the cheapest `permutation` that it has met, and its `cost`.

    Beside work that grows like n⁶, a search that `is_thorough` costs little.
    """

    def __init__(self, instance: Instance, seed: int, is_thorough: bool = False) -> None:
        n = instance.n
        self._rounds = max(min(n * n, ROUNDS), is_thorough * min(n**3 // 25, 10 * ROUNDS))
        self._instance, self._random = instance, np.random.default_rng(seed)
        self._bends = _bend(instance.flow), _bend(instance.distance)
        self.permutation, self.cost = np.arange(instance.n), math.inf
        self.offer(self._matching(np.zeros(instance.flow.shape)))

    def offer(self, permutation: Indices) -> None:
        if (cost := self._instance.cost(permutation)) < self.cost:
            self.permutation, self.cost = permutation, cost

    def near(self, shares: Matrix) -> None:
        """One round from the permutation that best matches a fractional one.

        The first call goes on to the whole search. Each of its rounds shuffles between half and
        all of what the last has found.
        """
        n, draw = self._instance.n, self._random.random
        rounds, self._rounds = self._rounds, 1
        low, high = TENURE
        tenures = (n * (low + (high - low) * draw((rounds, MOVES * n, 2)))).astype(np.intp)
        stays = draw((rounds, n)) < draw((rounds, 1)) / 2
        best = self._matching(np.nan_to_num(shares, posinf=0, neginf=0))
        noise = draw((rounds, n, n), np.float32)
        _search(*self._instance[:3], *self._bends, tenures, stays, noise, best)
        self.offer(best)

    def _matching(self, shares: Matrix) -> Indices:
        found = cheapest(np.where(self._instance.allowed, -shares, np.inf))
        assert found is not None
        return found.permutation


def _bend(matrix: Matrix) -> Matrix:
    """(e_r − e_s)' M (e_r − e_s) for all r and s."""
    return np.add.outer(np.diag(matrix), np.diag(matrix)) - matrix - matrix.T


@kernel
def _search(
    flow: Matrix, distance: Matrix, linear: Matrix, flow_bend: Matrix, distance_bend: Matrix,
    tenures: Indices, stays: Any, noise: Any, best: Indices,
) -> None:  # fmt: skip
    """Improve `best`. After a round, linear assignment shuffles all that do not stay."""
    n, least = len(best), np.inf
    p, found, holders = best.copy(), best.copy(), best.copy()
    costs, work, links = np.empty((n, n)), np.empty((3, n)), np.empty((2, n), np.intp)
    for turn in range(len(tenures)):
        for i in range(n):
            found[i] = p[i]
            for j in range(n):
                gradient = linear[i, j]
                for k in range(n):
                    gradient += flow[i, k] * distance[j, p[k]] + flow[k, i] * distance[p[k], j]
                costs[i, j] = gradient
        cost = 0.0
        for i in range(n):
            cost += (costs[i, p[i]] + linear[i, p[i]]) / 2
        cost += _tabu_search(
            flow, distance, flow_bend, distance_bend, costs, tenures[turn], p, found
        )
        for i in range(n):
            best[i] = found[i] if cost < least else best[i]
            for j in range(n):
                costs[i, j] = noise[turn, i, j] if linear[i, j] < np.inf else np.inf
            costs[i, found[i]] -= n * stays[turn, i]
        least = min(least, cost)
        reduce_costs(costs, holders, work, links)
        for j in range(n):
            p[holders[j]] = j


@kernel
def _tabu_search(
    flow: Matrix, distance: Matrix, flow_bend: Matrix, distance_bend: Matrix, gradient: Matrix,
    tenures: Indices, p: Indices, best: Indices,
) -> float:  # fmt: skip
    """Make the best exchange that is not tabu for each line of `tenures`. Returns the best change.

    The cost is quadratic in the assignment matrix, so an exchange changes it by four entries of
    its `gradient` plus the product of the two bends, and changes the gradient by rank two.
    """
    n = len(p)
    banned_until = np.zeros((n, n), np.intp)
    outgoing, incoming = np.empty(n), np.empty(n)
    gained = excess = 0.0  # the best cost less the first, and the present cost less the best
    for move in range(len(tenures)):
        least, r, s = np.inf, 0, 0
        for i in range(n):
            for k in range(i):
                j, el = p[i], p[k]
                change = gradient[i, el] - gradient[i, j] + gradient[k, j] - gradient[k, el]
                change += flow_bend[i, k] * distance_bend[j, el]
                if change < least and (
                    min(banned_until[i, el], banned_until[k, j]) <= move or excess + change < 0
                ):
                    least, r, s = change, i, k
        if r == s:
            continue
        banned_until[r, p[r]] = move + 1 + tenures[move, 0]
        banned_until[s, p[s]] = move + 1 + tenures[move, 1]
        p[r], p[s] = p[s], p[r]
        for j in range(n):
            outgoing[j] = distance[j, p[r]] - distance[j, p[s]]
            incoming[j] = distance[p[r], j] - distance[p[s], j]
        for i in range(n):
            sent, received = flow[i, r] - flow[i, s], flow[r, i] - flow[s, i]
            for j in range(n):
                gradient[i, j] += sent * outgoing[j] + received * incoming[j]
        excess += least
        if excess < 0:
            gained, excess = gained + excess, 0.0
            for i in range(n):
                best[i] = p[i]
    return gained
