"""Relaxations of QAPLIB instances, at either `level`: implicit for us, stored for the peers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations, permutations
from typing import Any

import numpy as np
import scipy.sparse as sp

import matfree_ipm as mf
from experiments import plots, race
from experiments.checks import Array, Program
from experiments.config import Config, Options, data_folder
from experiments.programs import answer_of, enter_program, judge
from experiments.table import Row
from matfree_ipm.qap.constraints import AdamsJohnson

COLUMNS = (*race.COLUMNS, "asked", "bound", "iterations", "Krylov steps", "peak MiB")
plot = plots.bars


def run(config: Config) -> Iterator[Row]:
    return race.race(config, enter, share)


def share(options: Options) -> tuple[Array, Array]:
    """A case is an instance's name, or a number of facilities for a generated one."""
    instance = options["instance" if "instance" in options else "case"]
    if isinstance(instance, str):
        return mf.qap.read(data_folder() / "qaplib" / f"{instance}.dat")
    rng = np.random.default_rng(options["seed"])
    flow, distance = rng.integers(10, size=(2, instance, instance)).astype(float)
    return flow, distance


def enter(options: Options, instance: tuple[Array, Array]) -> race.Entry:
    level = options.get("level", 1)
    stored = partial(stored_relaxation if level == 1 else stored_second_level, *instance)
    if race.method(options) != "matfree":
        return enter_program(options, stored())

    def solve(tol: float) -> Any:
        return mf.solve(mf.qap.relaxation(*instance, level), **race.solve_settings(options, tol))

    def check(result: Any) -> Row:
        bound = None if result.bound is None else f"{result.bound:.8g}"
        return judge(stored(), answer_of(result)) | {"bound": bound}

    return race.Entry(solve, check)


def stored_relaxation(flow: Array, distance: Array) -> Program:
    """The LP written out entry by entry, in the implicit operator's order of rows and columns."""
    n = len(flow)
    pairs, apart = AdamsJohnson(n).pairs, ~np.eye(n, dtype=bool)
    x = np.arange(n * n, dtype=np.int32).reshape(n, n)
    y = x.size + np.arange(len(pairs) * apart.sum(), dtype=np.int32).reshape(len(pairs), -1)

    # The row of each constraint, indexed like the variables that it sums.
    links = n * n * (n - 1)
    by_location = np.zeros((n, n, n), np.int32)  # [j, l, i]
    by_location[apart] = np.arange(links).reshape(-1, n)
    by_pair = links + np.arange(links, dtype=np.int32).reshape(-1, 2, n)  # [pair, end, j]
    by_assignment = 2 * links + np.arange(2 * n, dtype=np.int32).reshape(2, n)

    (i, k), (j, m) = pairs.T[:, :, None], apart.nonzero()
    entries = [
        (by_location[j, m, i], y, 1.0),
        (by_location[m, j, k], y, 1.0),
        (by_pair[:, 0, j], y, 1.0),
        (by_pair[:, 1, m], y, 1.0),
        (by_location[apart], x.T[j], -1.0),
        (by_pair, x[pairs], -1.0),
        (by_assignment[0, x // n], x, 1.0),
        (by_assignment[1, x % n], x, 1.0),
    ]
    rows, columns, values = (
        np.concatenate([np.broadcast_to(entry[part], entry[0].shape).ravel() for entry in entries])
        for part in range(3)
    )
    b = np.zeros(2 * links + 2 * n)
    b[by_assignment] = 1.0
    c = np.empty(x.size + y.size)
    c[x] = flow.diagonal()[:, None] * distance.diagonal()
    c[y] = flow[i, k] * distance[j, m] + flow[k, i] * distance[m, j]
    return Program.standard(c, sp.csr_array((values, (rows, columns)), (b.size, c.size)), b)


def stored_second_level(flow: Array, distance: Array) -> Program:
    """The same for the second level."""
    n, first = len(flow), stored_relaxation(flow, distance)
    pairs, apart = AdamsJohnson(n).pairs, ~np.eye(n, dtype=bool)
    triples = np.array(sorted(combinations(range(n), 3), key=lambda t: (t[2] - t[1], t[1] - t[0])))
    places = np.array(list(permutations(range(n), 3)))
    pair, two, three = (np.zeros((n,) * axes, np.int32) for axes in (2, 2, 3))
    pair[tuple(pairs.T)], two[apart] = np.arange(len(pairs)), np.arange(apart.sum())
    three[tuple(places.T)] = np.arange(len(places))

    who, where = triples.T[:, None, :], places.T[:, :, None]
    z = np.arange(len(places) * len(triples)).reshape(len(places), -1)
    half, rows, linked = len(places) * len(pairs), [], []
    for slot, (a, b, c) in enumerate(((0, 1, 2), (0, 2, 1), (1, 2, 0))):
        own, place = pair[who[a], who[b]], two[where[a], where[b]]
        rows.append(three[where[a], where[b], where[c]] * len(pairs) + own)
        rows.append(half + (3 * place + slot) * len(triples) + np.arange(len(triples)))
        linked += [n * n + own * apart.sum() + place] * 2
    at, y = np.ravel(rows), np.zeros(2 * half, int)
    y[at] = np.ravel(linked)
    sums = sp.csr_array((np.ones(at.size), (at, np.tile(z.ravel(), 6))))
    links = sp.csr_array((-np.ones(y.size), (np.arange(y.size), y)), (y.size, first.c.size))
    A = sp.block_array([[first.A, None], [links, sums]], format="csr")
    return Program.standard(np.pad(first.c, (0, z.size)), A, np.pad(first.row_lower, (0, y.size)))
