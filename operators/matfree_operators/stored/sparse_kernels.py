"""Loops over a compressed sparse matrix, whose lines are its rows or its columns.

Line i holds values[starts[i]:starts[i + 1]] at the positions indices[starts[i]:starts[i + 1]].
Both index arrays are unsigned, which spares numba a test for negative indices at every entry.
"""

from __future__ import annotations

from typing import Any

import numba

from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, threaded_kernel


@kernel
def line_dots(
    starts: Any, indices: Any, values: Vector, x: Vector, square: bool, out: Vector
) -> None:
    """out[i] = line i · x, with the line's entries squared if `square`."""
    for i in range(len(out)):
        total = 0.0
        if square:
            for k in range(starts[i], starts[i + 1]):
                total += values[k] * values[k] * x[indices[k]]
        else:
            for k in range(starts[i], starts[i + 1]):
                total += values[k] * x[indices[k]]
        out[i] = total


@threaded_kernel
def line_dots_threaded(
    starts: Any, indices: Any, values: Vector, x: Vector, square: bool, out: Vector, cuts: Indices
) -> None:
    """`line_dots`, with the lines from cuts[t] to cuts[t + 1] on thread t."""
    for t in numba.prange(len(cuts) - 1):
        first, last = cuts[t], cuts[t + 1]
        line_dots(starts[first:], indices, values, x, square, out[first:last])


@kernel
def add_gram(
    starts: Any, indices: Any, values: Vector, theta: Vector, v: Vector, out: Vector
) -> None:
    """out += Σ theta[j] (line j · v) line j, reading each line from memory once."""
    for j in range(len(theta)):
        first, last = starts[j], starts[j + 1]
        total = 0.0
        for k in range(first, last):
            total += values[k] * v[indices[k]]
        total *= theta[j]
        for k in range(first, last):
            out[indices[k]] += total * values[k]


@threaded_kernel
def add_gram_threaded(
    starts: Any, indices: Any, values: Vector, theta: Vector, v: Vector, out: Matrix, cuts: Indices
) -> None:
    """`add_gram`, with the lines from cuts[t] to cuts[t + 1] added to out[t] on thread t."""
    for t in numba.prange(len(cuts) - 1):
        first, last = cuts[t], cuts[t + 1]
        add_gram(starts[first:], indices, values, theta[first:last], v, out[t])


@kernel
def gram_columns(
    by_rows: Any,
    by_columns: Any,
    theta: Vector,
    rows: Indices,
    columns: Indices,
    scratch: Vector,
    out: Matrix,
) -> None:
    """out[q, p] = (A Θ A')[rows[p], columns[q]], from both compressed forms of A."""
    row_starts, row_indices, row_values = by_rows
    starts, indices, values = by_columns
    for q in range(len(columns)):
        for i in rows:  # the other entries of `scratch` are written but never read
            scratch[i] = 0.0
        for entry in range(row_starts[columns[q]], row_starts[columns[q] + 1]):
            j = row_indices[entry]
            weight = theta[j] * row_values[entry]
            for k in range(starts[j], starts[j + 1]):
                scratch[indices[k]] += weight * values[k]
        for p in range(len(rows)):
            out[q, p] = scratch[rows[p]]
