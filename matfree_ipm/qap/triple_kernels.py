"""Products with the rows of the second level, whose layout `triples` describes.

Facilities run fastest in every vector, so the rows of facilities are met by whole lines. The rows of
locations have one entry for each pair, which `pairs_of` finds: its three lines hold the pairs (i, k),
(i, p) and (k, p) of each triple.
"""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.kernels import ADJOINT, FORWARD
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel


@kernel
def _two(n: int, j: int, el: int) -> int:
    """The place of (j, l) among the ordered pairs of locations."""
    return j * (n - 1) + el - (el > j)


@kernel
def _three(n: int, j: int, el: int, q: int) -> int:
    """The place of (j, l, q) among the ordered triples of locations."""
    return _two(n, j, el) * (n - 2) + q - (q > j) - (q > el)


@kernel
def _line(vector: Vector, index: int, length: int) -> Vector:
    return vector[index * length : (index + 1) * length]


@kernel
def _add(line: Vector, to: Vector) -> None:
    for entry in range(line.size):
        to[entry] += line[entry]


@kernel
def _sweep_line(
    mode: int, n: int, j: int, el: int, q: int, pairs_of: Indices, z: Vector, line: Vector,
    v: tuple[Vector, Vector], out: tuple[Vector, Vector],
) -> None:  # fmt: skip
    """The columns z[j, l, q, :]. v and out are each the rows of locations and of facilities."""
    pairs, triples = n * (n - 1) // 2, line.size
    threes = _three(n, j, el, q), _three(n, j, q, el), _three(n, el, q, j)
    twos = 3 * _two(n, j, el), 3 * _two(n, j, q) + 1, 3 * _two(n, el, q) + 2
    ik, ip, kp = pairs_of[0], pairs_of[1], pairs_of[2]
    own = _line(z, threes[0], triples)
    if mode == FORWARD:
        line = own
    else:
        line = own if mode == ADJOINT else line
        a, b = _line(v[0], threes[0], pairs), _line(v[0], threes[1], pairs)
        c = _line(v[0], threes[2], pairs)
        for t in range(triples):
            line[t] = a[ik[t]] + b[ip[t]] + c[kp[t]]
        a, b = _line(v[1], twos[0], triples), _line(v[1], twos[1], triples)
        c = _line(v[1], twos[2], triples)
        if mode == ADJOINT:
            for t in range(triples):
                line[t] += a[t] + b[t] + c[t]
            return
        for t in range(triples):
            line[t] = own[t] * (line[t] + a[t] + b[t] + c[t])
    for two in twos:
        _add(line, _line(out[1], two, triples))
    a, b = _line(out[0], threes[0], pairs), _line(out[0], threes[1], pairs)
    c = _line(out[0], threes[2], pairs)
    for t in range(triples):
        entry = line[t]
        a[ik[t]] += entry
        b[ip[t]] += entry
        c[kp[t]] += entry


@threaded_kernel
def sweep(
    job: int, jobs: int, mode: int, n: int, pairs_of: Indices,
    z: Vector, v: Vector, out: Vector, spare: Matrix,
) -> None:  # fmt: skip
    """A product with the columns z, which are its input, its output or Θ. It adds to `out`.

    A job takes whole sets of three locations, whose rows of locations no other set meets. All jobs
    but the first sum the rows of facilities into a line of `spare`.
    """
    triples, half = pairs_of.shape[1], max(v.size, out.size) // 2
    duals, sums = (v[:half], v[half:]), (out[:half], out[half:] if job == 0 else spare[job - 1])
    if job > 0:
        sums[1][:] = 0.0
    line, (start, stop), at = np.empty(triples, z.dtype), span(triples, job, jobs), 0
    for a in range(n):
        for b in range(a + 1, n):
            for c in range(b + 1, n):
                if start <= at < stop:
                    for j, el, q in (
                        (a, b, c),
                        (b, a, c),
                        (a, c, b),
                        (c, a, b),
                        (b, c, a),
                        (c, b, a),
                    ):
                        _sweep_line(mode, n, j, el, q, pairs_of, z, line, duals, sums)
                at += 1


@threaded_kernel
def link(
    job: int, jobs: int, mode: int, n: int, pairs_of: Indices, y: Matrix, v: Vector, out: Vector
) -> None:
    """The same for the columns y[pair, two], with entries of 1. It writes over `out`."""
    (pairs, twos), triples = y.shape, pairs_of.shape[1]
    line, half = np.empty(pairs, v.dtype), 3 * twos * triples
    start, stop = span(twos, job, jobs)
    for two in range(start, stop):
        if mode != FORWARD:
            line[:] = 0.0
            for three in range(two * (n - 2), (two + 1) * (n - 2)):
                _add(_line(v, three, pairs), line)
            for slot in range(3):
                rows, pair_of = _line(v[half:], 3 * two + slot, triples), pairs_of[slot]
                for t in range(triples):
                    line[pair_of[t]] += rows[t]
        for pair in range(pairs):
            if mode == ADJOINT:
                y[pair, two] = line[pair]
            else:
                line[pair] = y[pair, two] * (1.0 if mode == FORWARD else line[pair])
        if mode != ADJOINT:
            for three in range(two * (n - 2), (two + 1) * (n - 2)):
                rows = _line(out, three, pairs)
                for pair in range(pairs):
                    rows[pair] = line[pair]
            for slot in range(3):
                rows, pair_of = _line(out[half:], 3 * two + slot, triples), pairs_of[slot]
                for t in range(triples):
                    rows[t] = line[pair_of[t]]
