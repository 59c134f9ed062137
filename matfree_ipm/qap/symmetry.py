"""Which facilities, or which locations, are interchangeable."""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.instance import Instance
from matfree_operators.base import Indices, Matrix


def orbits(instance: Instance) -> tuple[Indices, Indices]:
    """For each facility and each location, the first one to which a symmetry takes it.

    A symmetry renumbers the facilities, or the locations, and changes no matrix. One that takes
    too long to find is missed, which costs time and nothing else.
    """
    return _orbits(instance.flow, instance.linear), _orbits(instance.distance, instance.linear.T)


def _orbits(matrix: Matrix, own: Matrix) -> Indices:
    traits = np.column_stack([own, matrix.diagonal(), np.sort(matrix), np.sort(matrix.T)])
    alike, first = (traits[:, None] == traits).all(axis=2), np.arange(len(matrix))
    for a, b in np.argwhere(np.triu(alike, 1)):
        if (first[a], first[b]) == (a, b) and (image := _symmetry(matrix, alike, a, b)) is not None:
            for pair in enumerate(image):
                low, high = sorted(first[list(pair)])
                first[first == high] = low
    return first


def _symmetry(matrix: Matrix, alike: Matrix, a: int, b: int) -> Indices | None:
    """One that takes a to b, by backtracking from the index with the fewest possible images."""
    n = len(matrix)
    choices = [(alike, np.zeros(n, bool), a, b)]
    for _ in range(n * n):
        if not choices:
            break
        possible, placed, a, b = choices.pop()
        possible = (
            possible & (matrix[a, :, None] == matrix[b]) & (matrix[:, a, None] == matrix[:, b])
        )
        possible[a], possible[:, b], possible[a, b] = False, False, True
        placed = placed | (np.arange(n) == a)
        if placed.all():
            return np.asarray(possible.argmax(axis=1))
        a = int(np.where(placed, n + 1, possible.sum(axis=1)).argmin())
        choices += [(possible, placed, a, int(it)) for it in np.flatnonzero(possible[a])]
    return None
