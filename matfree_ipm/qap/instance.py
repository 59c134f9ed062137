"""The matrices of an instance: read from a QAPLIB file, or checked as the user gave them."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple, overload

import numpy as np
import scipy.sparse as sp

from matfree_ipm.io.files import PathLike
from matfree_ipm.io.text import read_text
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.stored.arrays import in_double

# QAPLIB's largest instance has n = 256, in less than 1 MB.
MAX_SIZE = 1000
MAX_FILE_BYTES = 32 << 20
# After n, a first line may state values such as the optimum. A longer one holds matrix entries.
MAX_EXTRA_NUMBERS = 3
# Products of two entries, and the squares of those in norms, must not overflow.
MAX_ENTRY = 1e60


class Instance(NamedTuple):
    """Permutation p costs Σ flow[i, k] distance[p[i], p[k]] + Σ linear[i, p[i]]."""

    flow: Matrix
    distance: Matrix
    linear: Matrix

    def cost(self, permutation: Indices) -> float:
        of_pairs = (self.flow * self.distance[np.ix_(permutation, permutation)]).sum()
        return float(of_pairs + self.linear[np.arange(len(permutation)), permutation].sum())

    @property
    def is_integral(self) -> bool:
        return all(np.array_equal(matrix, matrix.round()) for matrix in self)


@overload
def read(path: PathLike, *, linear: Literal[False] = False) -> tuple[Matrix, Matrix]: ...
@overload
def read(path: PathLike, *, linear: Literal[True]) -> tuple[Matrix, Matrix, Matrix]: ...
def read(path: PathLike, *, linear: bool = False) -> tuple[Matrix, ...]:
    """The flow and distance matrices of a QAPLIB file: n, and then both matrices row by row.

    With `linear`, also the third matrix of linear costs, or zeros if the file has none.
    Line breaks may fall anywhere after the first line, on which further numbers are ignored.
    """
    text = read_text(path, MAX_FILE_BYTES)
    first_line, _, rest = text.lstrip().partition("\n")
    head = first_line.split()
    if not head:
        raise ValueError(f"{path} is empty; a QAPLIB file holds n and then two n × n matrices")
    size = float(_numbers(head[:1], text, path)[0])
    if not (size.is_integer() and 1 <= size <= MAX_SIZE):
        raise ValueError(f"{path} starts with {size:g}; expected a size n from 1 to {MAX_SIZE}")

    n, words = int(size), rest.split()
    counts = 2 * n * n, 3 * n * n
    if len(words) not in counts and (len(head) > 1 + MAX_EXTRA_NUMBERS or not words):
        words = head[1:] + words
    entries = _numbers(words, text, path)
    if len(entries) not in counts:
        raise ValueError(
            f"{path} states n = {n}, which needs 2 × {n} × {n} = {2 * n * n:,} matrix entries, "
            f"but holds {len(entries):,}: {_explain_count(n, len(entries))}"
        )
    flow, distance, third = np.pad(entries, (0, counts[1] - len(entries))).reshape(3, n, n)
    if third.any() and not linear:
        raise ValueError(f"{path} has a third matrix, of linear costs: read it with linear=True")
    return (flow, distance, third) if linear else (flow, distance)


def checked(flow: Any, distance: Any, linear: Any = None) -> Instance:
    """Copies of the matrices as float64, once they are known to be square, alike and finite."""
    flow, distance = _square_matrix("flow", flow), _square_matrix("distance", distance)
    linear = np.zeros(flow.shape) if linear is None else _square_matrix("linear", linear)
    for name, other in ("distance", distance), ("linear", linear):
        if flow.shape != other.shape:
            raise ValueError(f"flow has shape {flow.shape} but {name} has shape {other.shape}")
    return Instance(flow, distance, linear)


def _square_matrix(name: str, given: Any) -> Matrix:
    try:
        matrix = np.asarray(in_double(given).toarray() if sp.issparse(given) else given)
    except ValueError as error:
        raise ValueError(f"{name} must be a square matrix, but its rows differ") from error
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but has shape {matrix.shape}")
    matrix = matrix.astype(np.float64, order="C")
    if len(bad := np.argwhere(~(np.abs(matrix) <= MAX_ENTRY))):
        i, k = bad[0]
        raise ValueError(
            f"{name}[{i}, {k}] is {matrix[i, k]}; entries must be finite, up to {MAX_ENTRY:g}"
        )
    return matrix


def _numbers(words: list[str], text: str, path: PathLike) -> Vector:
    numbers = np.empty(len(words))
    for index, word in enumerate(words):
        try:
            number = float(word)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            line = next(at for at, line in enumerate(text.split("\n"), 1) if word in line.split())
            raise ValueError(f"{path}, line {line}: expected a number, not {word[:40]!r}")
        numbers[index] = number
    return numbers


def _explain_count(n: int, count: int) -> str:
    if count == n:
        return "it looks like a solution file, with one permutation"
    if count == n * n:
        return "the second matrix is missing"
    if count > 0 and 2 * (other := math.isqrt(count // 2)) ** 2 == count:
        return f"that would fit n = {other}"
    if count < 2 * n * n:
        return f"{2 * n * n - count:,} too few, so the file may be cut short"
    beside = f", and {3 * n * n - count:,} too few for a third matrix" * (2 * count > 5 * n * n)
    return f"{count - 2 * n * n:,} too many{beside * (count < 3 * n * n)}"
