"""A good permutation near a fractional one: linear assignment, then tabu search (Taillard 1991)."""

from __future__ import annotations

import math

import numpy as np

from matfree_ipm.qap.assignment import cheapest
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
        self._forbidden = np.where(instance.allowed, 0.0, np.inf)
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
        rounds, self._rounds = self._rounds, 1
        n, random = self._instance.n, self._random
        found = self._round(self._matching(np.nan_to_num(shares, posinf=0, neginf=0)))
        for _ in range(rounds - 1):
            shares = random.random((n, n))
            shares[np.arange(n), found] += n * (random.random(n) < random.random() / 2)
            found = self._round(self._matching(shares))

    def _matching(self, shares: Matrix) -> Indices:
        found = cheapest(self._forbidden - shares)
        assert found is not None
        return found.permutation

    def _round(self, start: Indices) -> Indices:
        (flow, distance, linear, _), n, found = self._instance, len(start), start.copy()
        tenures = (n * self._random.uniform(*TENURE, (MOVES * n, 2))).astype(np.intp)
        gradient = flow @ distance[:, start].T + flow.T @ distance[start] + linear
        _tabu_search(flow, distance, *self._bends, gradient, tenures, start, found)
        self.offer(found)
        return found


def _bend(matrix: Matrix) -> Matrix:
    """(e_r − e_s)' M (e_r − e_s) for all r and s."""
    return np.add.outer(np.diag(matrix), np.diag(matrix)) - matrix - matrix.T


@kernel
def _tabu_search(
    flow: Matrix, distance: Matrix, flow_bend: Matrix, distance_bend: Matrix, gradient: Matrix,
    tenures: Indices, p: Indices, best: Indices,
) -> None:  # fmt: skip
    """Make the best exchange that is not tabu, once for each line of `tenures`.

    The cost is quadratic in the assignment matrix, so an exchange changes it by four entries of
    its `gradient` plus the product of the two bends, and changes the gradient by rank two.
    """
    n = len(p)
    banned_until = np.zeros((n, n), np.intp)
    outgoing, incoming = np.empty(n), np.empty(n)
    excess = 0.0  # of the present cost over the best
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
            excess = 0.0
            for i in range(n):
                best[i] = p[i]
