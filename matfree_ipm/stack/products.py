"""Products with a small dense matrix, for kernels. Its rows should be its long side."""

from __future__ import annotations

import math

from numba.extending import register_jitable

from matfree_operators.base import Matrix, Vector

# For a part of a kernel that allocates nothing. Counting the references to its arrays would take
# longer than its arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
inner, inlined = register_jitable(**_OPTIONS), register_jitable(**_OPTIONS, forceinline=True)


@inner
def combine(x: Vector, matrix: Matrix, out: Vector) -> None:
    """out = x' matrix."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(matrix)):
        size = x[i]
        if size != 0:
            for j in range(len(out)):
                out[j] += size * matrix[i, j]


@inner
def times(matrix: Matrix, v: Vector, out: Vector) -> None:
    """out = matrix v."""
    for i in range(len(matrix)):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * v[j]
        out[i] = total


@inner
def summand_size(matrix: Matrix, i: int, v: Vector) -> float:
    """The 2-norm of the summands in entry i of matrix v."""
    total = 0.0
    for j in range(matrix.shape[1]):
        total += (matrix[i, j] * v[j]) ** 2
    return math.sqrt(total)


@inner
def dot(one: Vector, other: Vector) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
