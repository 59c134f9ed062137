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
# This many lines, evenly spaced, show whether the operator is dense.
SAMPLE = 16


def probing_work(operator: Operator) -> float:
    return 0.0 if operator.stored() is not None else min(operator.shape) * operator.work


def columns(operator: Operator, indices: Indices, budget: Budget) -> Matrix:
    """These columns, as lines."""
    found = np.empty((indices.size, operator.shape[0]))
    for at, lines in _blocks(operator, indices, budget):
        found[at] = lines
    return found


def entries(operator: Operator, budget: Budget) -> Any | None:
    """A dense or CSR array equal to the operator, or None if it outgrows the memory limit."""
    if (stored := operator.stored()) is not None:
        return stored
    by_rows = operator.shape[0] <= operator.shape[1]
    tall = transposed(operator) if by_rows else operator
    length, count = tall.shape
    sampled = np.arange(count) % -(-count // SAMPLE or -1) == 0
    first, others = np.flatnonzero(sampled), np.flatnonzero(~sampled)
    sample = columns(tall, first, budget)
    if np.median(np.count_nonzero(sample, axis=1)) > DENSE_SHARE * length:
        if 8 * count * length > budget.memory_limit:
            return None
        matrix = np.empty((count, length))
        matrix[first] = sample
        for at, lines in _blocks(tall, others, budget):
            matrix[others[at]] = lines
        return matrix if by_rows else matrix.T
    parts = [sp.csr_array(sample)]
    for _, lines in _blocks(tall, others, budget):
        parts.append(sp.csr_array(lines))
        if sum(part.nnz for part in parts) * SPARSE_ENTRY_BYTES > budget.memory_limit:
            return None
    matrix = sp.vstack(parts, format="csr")[np.argsort(np.concatenate((first, others)))]
    matrix = matrix if by_rows else matrix.T.tocsr()
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * count * length else matrix


def dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def nbytes(matrix: Any) -> int:
    return int(SPARSE_ENTRY_BYTES * matrix.nnz if sp.issparse(matrix) else matrix.nbytes)


def _blocks(operator: Operator, indices: Indices, budget: Budget) -> Iterator[tuple[slice, Matrix]]:
    width = max(1, min(BLOCK_ENTRIES // max(*operator.shape, 1), 4 * SAMPLE))
    for start in range(0, indices.size, width):
        budget.check_time()
        chosen = indices[at := slice(start, start + width)]
        units = np.zeros((chosen.size, operator.shape[1]))
        units[np.arange(chosen.size), chosen] = 1.0
        yield at, operator.matmat(units.T).T
