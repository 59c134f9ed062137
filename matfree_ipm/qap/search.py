"""A good permutation near a fractional one: linear assignment, then tabu search (Taillard 1991)."""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.instance import Instance
from matfree_operators.base import Indices, Matrix
from matfree_operators.jit import kernel

# A round has n² moves, each of O(n²), up to this many.
MAX_MOVES = 1000
# Each round starts from the best permutation so far, with this share of it shuffled.
SHUFFLED = 0.6
# A facility may not return to a location for a random number of moves in this range, times n.
TENURE = (0.5, 1.5)


def rounded(shares: Matrix) -> Indices:
    """The permutation that best matches a fractional assignment."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    return np.asarray(linear_sum_assignment(np.nan_to_num(shares), maximize=True)[1])


def improved(instance: Instance, start: Indices, rounds: int, seed: int) -> Indices:
    """The best permutation that so many rounds of search find from `start`."""
    (flow, distance, linear), start = instance, start.copy()
    n, random, bends = len(flow), np.random.default_rng(seed), (_bend(flow), _bend(distance))
    best = start.copy()
    for _ in range(rounds):
        tenures = (n * random.uniform(*TENURE, (min(n * n, MAX_MOVES), 2))).astype(np.intp)
        gradient = flow @ distance[:, start].T + flow.T @ distance[start] + linear
        found = start.copy()
        _tabu_search(flow, distance, *bends, gradient, tenures, start, found)
        best = min(best, found, key=instance.cost)
        start, moved = best.copy(), random.permutation(n)[: round(SHUFFLED * n)]
        start[moved] = best[random.permutation(moved)]
    return best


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
