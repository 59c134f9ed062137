"""Products with the rows of the second level, whose layout `triples` describes.

Facilities run fastest in every vector, so the rows of facilities are met by whole lines. The rows
of locations have one entry for each pair, which `pairs_of` finds. Its three lines hold the pairs
(i, k), (i, p) and (k, p) of each triple, padded to whole tiles with a pair that does not exist.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.qap.kernels import ADJOINT, FORWARD
from matfree_ipm.qap.lanes import LANES, add_to, load_row, stack, store, transpose, unstack
from matfree_ipm.qap.tiles import turn
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel


@kernel
def _line(vector: Vector, index: int, length: int) -> Vector:
    return vector[index * length : (index + 1) * length]


@kernel
def _add(line: Vector, to: Vector) -> None:
    for entry in range(line.size):
        to[entry] += line[entry]


@kernel
def _gather(v: Vector, rows: Indices, pairs_of: Indices, tables: Matrix, lines: Matrix) -> None:
    """For four lines of columns, the sums of v over the three `rows` of locations of each.

    Those rows are first interleaved in `tables`, so that one look-up serves all four lines.
    What the padding holds never reaches a real entry.
    """
    pairs, sums, width = tables.shape[1] // LANES - 1, lines.ravel(), lines.shape[1]
    for lane in range(len(rows)):
        for slot in range(3):
            line, table = _line(v, rows[lane, slot], pairs), tables[slot]
            for pair in range(pairs):
                table[LANES * pair + lane] = line[pair]
    a, b, c, ik, ip, kp = tables[0], tables[1], tables[2], pairs_of[0], pairs_of[1], pairs_of[2]

    def entry(t: int) -> Any:
        return load_row(a, LANES * ik[t]) + load_row(b, LANES * ip[t]) + load_row(c, LANES * kp[t])

    for t in range(0, width, LANES):
        turned = unstack(transpose(stack(entry(t), entry(t + 1), entry(t + 2), entry(t + 3))))
        for lane in range(LANES):
            store(sums, lane * width + t, turned[lane])


@kernel
def _scatter(lines: Matrix, rows: Indices, pairs_of: Indices, tables: Matrix, out: Vector) -> None:
    """The adjoint of `_gather`, added to `out`."""
    pairs, entries, width = tables.shape[1] // LANES - 1, lines.ravel(), lines.shape[1]
    tables[:] = 0.0
    a, b, c, ik, ip, kp = tables[0], tables[1], tables[2], pairs_of[0], pairs_of[1], pairs_of[2]
    for t in range(0, width, LANES):
        turned = turn(entries, t, width + t, 2 * width + t, 3 * width + t)
        for step in range(LANES):
            add_to(a, LANES * ik[t + step], turned[step])
            add_to(b, LANES * ip[t + step], turned[step])
            add_to(c, LANES * kp[t + step], turned[step])
    for lane in range(len(rows)):
        for slot in range(3):
            line, table = _line(out, rows[lane, slot], pairs), tables[slot]
            for pair in range(pairs):
                line[pair] += table[LANES * pair + lane]


@kernel
def _meet_facilities(
    mode: int, rows: Indices, z: Vector, line: Vector, v: Vector, out: Vector
) -> None:
    """One line z of columns with its three `rows` of facilities. `line` comes with what `_gather`
    found, and leaves with what `_scatter` adds."""
    triples = z.size
    if mode == FORWARD:
        for t in range(triples):
            line[t] = z[t]
    else:
        a, b, c = _line(v, rows[0], triples), _line(v, rows[1], triples), _line(v, rows[2], triples)
        if mode == ADJOINT:
            for t in range(triples):
                z[t] = line[t] + a[t] + b[t] + c[t]
            return
        for t in range(triples):
            line[t] = z[t] * (line[t] + a[t] + b[t] + c[t])
    for slot in range(3):
        _add(line[:triples], _line(out, rows[slot], triples))


@threaded_kernel
def sweep(
    job: int, jobs: int, mode: int, n: int, pairs_of: Indices, meets: Indices,
    z: Vector, v: Vector, out: Vector, spare: Matrix,
) -> None:  # fmt: skip
    """A product with the columns z, which are its input, its output or Θ. It adds to `out`.

    `meets` has the six lines of rows that each line of columns meets. A job takes whole sets of
    three locations, whose rows of locations no other set meets. All jobs but the first sum the rows
    of facilities into a line of `spare`.
    """
    triples, half = len(meets) // 6, max(v.size, out.size) // 2
    sums = out[half:] if job == 0 else spare[job - 1]
    if job > 0:
        sums[:] = 0.0
    tables = np.zeros((3, LANES * (n * (n - 1) // 2 + 1)), z.dtype)
    lines, (start, stop) = np.zeros((LANES, pairs_of.shape[1]), z.dtype), span(triples, job, jobs)
    for first in range(6 * start, 6 * stop, LANES):
        rows = meets[first : min(first + LANES, 6 * stop)]
        if mode != FORWARD:
            _gather(v, rows, pairs_of, tables, lines)
        for lane in range(len(rows)):
            columns = _line(z, rows[lane, 0], triples)
            _meet_facilities(mode, rows[lane, 3:], columns, lines[lane], v[half:], sums)
        if mode != ADJOINT:
            _scatter(lines, rows, pairs_of, tables, out)


@threaded_kernel
def link(
    job: int, jobs: int, mode: int, n: int, pairs_of: Indices, y: Matrix, v: Vector, out: Vector
) -> None:
    """The same for the columns y[pair, place (j, l)], with entries of 1. It writes over `out`."""
    (pairs, places), triples = y.shape, n * (n - 1) * (n - 2) // 6
    line, half = np.empty(pairs, v.dtype), 3 * places * triples
    start, stop = span(places, job, jobs)
    for place in range(start, stop):
        if mode != FORWARD:
            line[:] = 0.0
            for row in range(place * (n - 2), (place + 1) * (n - 2)):
                _add(_line(v, row, pairs), line)
            for slot in range(3):
                rows, pair_of = _line(v[half:], 3 * place + slot, triples), pairs_of[slot]
                for t in range(triples):
                    line[pair_of[t]] += rows[t]
        for pair in range(pairs):
            if mode == ADJOINT:
                y[pair, place] = line[pair]
            else:
                line[pair] = y[pair, place] * (1.0 if mode == FORWARD else line[pair])
        if mode != ADJOINT:
            for row in range(place * (n - 2), (place + 1) * (n - 2)):
                rows = _line(out, row, pairs)
                for pair in range(pairs):
                    rows[pair] = line[pair]
            for slot in range(3):
                rows, pair_of = _line(out[half:], 3 * place + slot, triples), pairs_of[slot]
                for t in range(triples):
                    rows[t] = line[pair_of[t]]
