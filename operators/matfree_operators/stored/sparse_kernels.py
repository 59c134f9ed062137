"""Loops over a compressed sparse matrix, whose lines are its rows or its columns.

Line i holds values[starts[i]:starts[i + 1]] at the positions indices[starts[i]:starts[i + 1]].
Both index arrays are unsigned, which spares numba a test for negative indices at every entry.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel


@kernel
def _lines_of(starts: Any, job: int, jobs: int) -> tuple[Any, Any]:
    """The first line and the last + 1 of a job, such that all jobs have about as many entries."""
    count = len(starts) - 1
    low, high = span(starts[count], job, jobs)
    last = count if job == jobs - 1 else np.searchsorted(starts, high)
    return np.searchsorted(starts, low), last


@threaded_kernel
def line_dots(
    job: int, jobs: int,
    starts: Any, indices: Any, values: Vector, x: Vector, square: bool, out: Vector,
) -> None:  # fmt: skip
    """out[i] = line i · x, with the line's entries squared if `square`."""
    first, last = _lines_of(starts, job, jobs)
    starts, out = starts[first:], out[first:last]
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
def add_grams(
    job: int, jobs: int,
    starts: Any, indices: Any, values: Vector, theta: Vector, v: Vector, parts: Matrix,
) -> None:  # fmt: skip
    """Add Σ theta[j] (line j · v) line j to the rows of `parts`, reading each line only once."""
    first, last = _lines_of(starts, job, jobs)
    starts, theta, out = starts[first:], theta[first:last], parts[job]
    for j in range(len(theta)):
        start, stop = starts[j], starts[j + 1]
        total = 0.0
        for k in range(start, stop):
            total += values[k] * v[indices[k]]
        total *= theta[j]
        for k in range(start, stop):
            out[indices[k]] += total * values[k]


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
