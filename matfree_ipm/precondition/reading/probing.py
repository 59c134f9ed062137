"""The entries of an operator, read with one product for each row or column."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Indices, Matrix, Operator

# Bytes for an entry of a sparse matrix, with its index and one transposed copy.
SPARSE_ENTRY_BYTES = 24
# Above this share of nonzeros, dense products are faster.
DENSE_SHARE = 0.2
# Lines are read in blocks of this many entries, which is ample for BLAS 3 and takes 8 MiB.
BLOCK_ENTRIES = 2**20
# This many lines, evenly spaced, show whether the operator is dense. Fewer give a hint.
SAMPLE, SMALL_SAMPLE = 16, 3
# Dense matrices larger than this are factored much faster by BLAS, unless they have few rows.
SMALL_DENSE_ENTRIES, FEW_DENSE_ROWS = 10_000, 4


def is_sparse(matrix: Any) -> bool:
    """Whether these are stored entries that suit a sparse factorization."""
    if matrix is None or sp.issparse(matrix):
        return matrix is not None
    return matrix.size <= SMALL_DENSE_ENTRIES or len(matrix) <= FEW_DENSE_ROWS


def probing_work(operator: Operator) -> float:
    return 0.0 if operator.stored() is not None else min(operator.shape) * operator.work


def columns(operator: Operator, indices: Indices, budget: Budget) -> Matrix:
    """These columns, as the rows of an array."""
    if (stored := operator.stored()) is not None:
        return np.ascontiguousarray(dense(stored[:, indices]).T)
    found = np.empty((indices.size, operator.shape[0]))
    for at, lines in blocks(operator, indices, budget):
        found[at] = lines
    return found


def entries(operator: Operator, room: float, budget: Budget) -> Any | None:
    """A dense or CSR array equal to the operator, or None if it outgrows `room` bytes."""
    if (stored := operator.stored()) is not None:
        return stored
    length, count = (tall := _tall(operator)).shape
    by_rows = tall is not operator
    first, sample = _sample(tall, SAMPLE, budget)
    others = np.setdiff1d(np.arange(count), first)
    if _are_dense(sample):
        if 8 * count * length > room:
            return None
        matrix = np.empty((count, length))
        matrix[first] = sample
        for at, lines in blocks(tall, others, budget):
            matrix[others[at]] = lines
        return matrix if by_rows else matrix.T
    parts = [sp.csr_array(sample)]
    for _, lines in blocks(tall, others, budget):
        parts.append(sp.csr_array(lines))
        if sum(part.nnz for part in parts) * SPARSE_ENTRY_BYTES > room:
            return None
    matrix = sp.vstack(parts, format="csr")[np.argsort(np.concatenate((first, others)))]
    return in_best_form(matrix if by_rows else matrix.T.tocsr(), room)


def in_best_form(matrix: Any, room: float) -> Any:
    """A sparse matrix as an array, if that multiplies faster and fits in `room` bytes."""
    size = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * size and 8 * size <= room else matrix


def looks_dense(operator: Operator, budget: Budget) -> bool:
    """By a few of the lines that reading it would take."""
    return _are_dense(_sample(_tall(operator), SMALL_SAMPLE, budget)[1])


def dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def nbytes(matrix: Any) -> int:
    return int(SPARSE_ENTRY_BYTES * matrix.nnz if sp.issparse(matrix) else matrix.nbytes)


def _tall(operator: Operator) -> Operator:
    """It or its transpose, whichever has fewer columns to read."""
    return transposed(operator) if operator.shape[0] <= operator.shape[1] else operator


def _sample(tall: Operator, most: int, budget: Budget) -> tuple[Indices, Matrix]:
    chosen = np.arange(0, tall.shape[1], max(-(-tall.shape[1] // most), 1))
    return chosen, columns(tall, chosen, budget)


def _are_dense(lines: Matrix) -> bool:
    counts = np.count_nonzero(lines, axis=1)
    return bool(counts.size and np.median(counts) > DENSE_SHARE * lines.shape[1])


def blocks(operator: Operator, indices: Indices, budget: Budget) -> Iterator[tuple[slice, Matrix]]:
    """These columns, as the rows of arrays, a few at a time."""
    width = max(1, min(BLOCK_ENTRIES // max(*operator.shape, 1), 4 * SAMPLE))
    while width > 1 and not budget.room.spares(2 * width * sum(operator.shape)):
        width //= 2
    for start in range(0, indices.size, width):
        budget.check_time()
        chosen = indices[at := slice(start, start + width)]
        units = np.zeros((chosen.size, operator.shape[1]))
        units[np.arange(chosen.size), chosen] = 1.0
        yield at, operator.matmat(units.T).T
