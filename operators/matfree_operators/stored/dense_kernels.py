"""Loops over a dense matrix, whose lines are whichever of its rows or columns are contiguous."""

from __future__ import annotations

from matfree_operators.base import Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel


@kernel
def squared_dots(lines: Matrix, x: Vector, out: Vector) -> None:
    """out[i] = Σ lines[i, j]² x[j]."""
    for i in range(len(lines)):
        line = lines[i]
        total = 0.0
        for j in range(len(x)):
            total += line[j] * line[j] * x[j]
        out[i] = total


@kernel
def add_squared_lines(lines: Matrix, weights: Vector, out: Vector) -> None:
    """out[j] += Σ weights[i] lines[i, j]²."""
    for i in range(len(lines)):
        line, weight = lines[i], weights[i]
        for j in range(len(out)):
            out[j] += weight * line[j] * line[j]


@kernel
def add_gram(lines: Matrix, theta: Vector, v: Vector, out: Vector) -> None:
    """out += Σ theta[j] (line j · v) line j, reading each line from memory once.

    Four lines go together, so that `v` and `out` pass through the cache a quarter as often.
    """
    grouped = len(lines) - len(lines) % 4
    for j in range(0, grouped, 4):
        a, b, c, d = lines[j], lines[j + 1], lines[j + 2], lines[j + 3]
        p = q = r = s = 0.0
        for i in range(len(v)):
            p += a[i] * v[i]
            q += b[i] * v[i]
            r += c[i] * v[i]
            s += d[i] * v[i]
        p, q, r, s = p * theta[j], q * theta[j + 1], r * theta[j + 2], s * theta[j + 3]
        for i in range(len(v)):
            out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    for j in range(grouped, len(lines)):
        a, p = lines[j], 0.0
        for i in range(len(v)):
            p += a[i] * v[i]
        p *= theta[j]
        for i in range(len(v)):
            out[i] += p * a[i]


@threaded_kernel
def add_grams(job: int, jobs: int, lines: Matrix, theta: Vector, v: Vector, out: Matrix) -> None:
    """`add_gram`, with each job's lines added to its own row of `out`."""
    first, last = span(len(lines), job, jobs)
    add_gram(lines[first:last], theta[first:last], v, out[job])
