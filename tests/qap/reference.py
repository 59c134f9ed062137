"""The relaxation and the problem itself, written out from their definitions."""

import itertools

import numpy as np
import scipy.sparse as sp

from matfree_ipm.qap.constraints import AdamsJohnson


def stored_constraints(n):
    pairs = [tuple(pair) for pair in AdamsJohnson(n).pairs.tolist()]
    cells = list(itertools.product(range(n), repeat=2))
    moves = list(itertools.permutations(range(n), 2))
    names = [*cells, *((i, j, k, el) for i, k in pairs for j, el in moves)]
    x = {name: column for column, name in enumerate(names)}

    def link(i, j, others):
        y = (x[(i, j, k, el) if i < k else (k, el, i, j)] for k, el in others if k != i and el != j)
        return {x[i, j]: -1} | dict.fromkeys(y, 1)

    rows = [link(i, j, [(k, el) for k in range(n)]) for j, el in moves for i in range(n)]
    for pair in pairs:
        for i, k in (pair, pair[::-1]):
            rows += [link(i, j, [(k, el) for el in range(n)]) for j in range(n)]
    rows += [{x[i, j]: 1 for j in range(n)} for i in range(n)]
    rows += [{x[i, j]: 1 for i in range(n)} for j in range(n)]
    r, c, values = zip(
        *((r, *entry) for r, row in enumerate(rows) for entry in row.items()), strict=True
    )
    return sp.csr_array((np.array(values, float), (r, c)))


def cost(flow, distance, p, linear=None):
    alone = 0 if linear is None else sum(linear[i, j] for i, j in enumerate(p))
    return alone + sum(flow[i, k] * distance[p[i], p[k]] for i, k in np.ndindex(flow.shape))


def optimum(flow, distance, linear=None):
    return min(cost(flow, distance, p, linear) for p in itertools.permutations(range(len(flow))))


def write_instance(path, n, seed=0):
    """A random instance, which is also written as a QAPLIB file."""
    matrices = np.random.default_rng(seed).integers(10, size=(2, n, n))
    np.savetxt(path, matrices.reshape(-1, n), fmt="%d", header=str(n), comments="")
    return matrices


def forced_optima(flow, distance, linear=None):
    """For each cell, the least cost of the permutations that use it."""
    n = len(flow)
    orders = np.array(list(itertools.permutations(range(n))))
    costs = (flow * distance[orders[:, :, None], orders[:, None]]).sum((1, 2))
    if linear is not None:
        costs = costs + linear[range(n), orders].sum(1)
    return np.array([[costs[orders[:, i] == j].min() for j in range(n)] for i in range(n)])


def grid(rows, columns):
    points = np.array(list(np.ndindex(rows, columns)))
    return np.abs(points[:, None] - points).sum(axis=2).astype(float)


KINDS = "plain", "real", "forbidden", "huge", "symmetric", "twins", "tiny", "cancelling"


def drawn(kind, n, rng):
    """flow, distance and linear. Unless the kind says otherwise, asymmetric and of both signs."""
    flow, distance, linear = rng.integers(-3, 10, (3, n, n)).astype(float)
    apart = np.eye(n)[rng.permutation(n)] == 0
    if kind == "real":
        flow, distance, linear = rng.standard_normal((3, n, n)) * 1e29
        linear = linear * 1e29
    elif kind == "forbidden":
        linear[apart & (rng.random((n, n)) < rng.uniform(0.1, 0.8))] = np.inf
    elif kind == "huge":
        sizes = rng.choice([0, 0, 0, 0, 1e5, 1e9, 1e14, 1e40], (n, n))
        linear += sizes * apart - 1e9 * (rng.random((n, n)) < 0.04)
    elif kind in ("symmetric", "twins"):
        distance, linear = grid(4, 2)[:n, :n], np.zeros((n, n))
        flow = np.abs(flow + flow.T) // 5
        if kind == "twins":
            flow[: n // 2], flow[:, : n // 2], distance = 0, 0, 0.1 * distance
    elif kind == "tiny":
        flow, linear = flow * 1e-40, linear * 1e-40
    elif kind == "cancelling":
        linear[0] -= forced_optima(flow, distance, linear).min()
    return flow, distance, linear
