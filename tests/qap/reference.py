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
