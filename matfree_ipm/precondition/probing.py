"""The entries of an operator, read with one product for each row or column."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator

# Bytes for an entry of a sparse matrix, with its index and one transposed copy.
SPARSE_ENTRY_BYTES = 24
# Above this share of nonzeros, dense products are faster.
DENSE_SHARE = 0.2


def probing_work(operator: Operator) -> float:
    return 0.0 if operator.stored() is not None else min(operator.shape) * operator.work


def entries(operator: Operator, budget: Budget) -> Any | None:
    """A dense or CSR array equal to the operator, or None if it outgrows the memory limit."""
    if (stored := operator.stored()) is not None:
        return stored
    by_rows = operator.shape[0] <= operator.shape[1]
    product = operator.rmatvec if by_rows else operator.matvec
    count, length = sorted(operator.shape)
    indices, values, starts = [np.empty(0, np.intp)], [np.empty(0)], [0]
    unit = np.zeros(count)
    for i in range(count):
        budget.check_time()
        unit[i] = 1.0
        line = product(unit)
        unit[i] = 0.0
        indices.append(np.flatnonzero(line))
        values.append(line[indices[-1]])
        starts.append(starts[-1] + values[-1].size)
        if starts[-1] * SPARSE_ENTRY_BYTES > budget.memory_limit:
            return None
    matrix = sp.csr_array(
        (np.concatenate(values), np.concatenate(indices), starts), shape=(count, length)
    )
    matrix = matrix if by_rows else matrix.T.tocsr()
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * count * length else matrix


def dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else matrix
