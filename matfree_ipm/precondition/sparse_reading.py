"""The entries of a sparse operator, from far fewer products than it has rows or columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition import probing
from matfree_ipm.precondition.singletons import decoded
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import transposed
from matfree_operators.base import Operator, Vector

# Most sparse columns have a few entries, so this many buckets separate many of them.
FIRST_BUCKETS = 4
# A round that reads less than this share of the open columns' weight had too few buckets.
PROGRESS = 0.3
# Buckets are doubled at most this often in a row without any gain. A dense operator has then cost
# 3 (4 + 8 + 16) products.
PATIENCE = 2


def read_sparse(
    B: Operator, tolerance: float, most_products: float, room: float, budget: Budget
) -> Any | None:
    """A CSR array that equals B to `tolerance` of each column's norm, by fresh products.

    None if that would take more products or bytes. Rows are hashed into buckets, and each column
    that has just one unread entry in a bucket gives it away. The last lines are read one by one.
    """
    (m, n), random = B.shape, budget.space.random
    known, buckets, idle, products = sp.csr_array((m, n)), FIRST_BUCKETS, 0, 0
    norms = before = _unread(B, known, 0, budget)
    floors = tolerance * np.maximum(norms, tolerance**0.5 * norms.max(initial=0.0))
    while (columns := np.flatnonzero(before > floors)).size:
        left = _unread(B, known, 1, budget, (before > floors) / np.maximum(norms, floors))
        rows = np.flatnonzero(left > tolerance / np.sqrt(m))
        cost = min(columns.size, rows.size, 3 * buckets)
        if (products := products + cost + 4) > most_products or idle > PATIENCE:
            return None
        if cost == columns.size:
            found = _lines(B, known, columns, floors[columns, None] / np.sqrt(m), budget).T
        elif cost == rows.size:
            found = _lines(transposed(B), known.T.tocsr(), rows, floors / np.sqrt(m), budget)
        else:
            labels = np.full(m, -1)
            labels[rows] = (
                np.arange(rows.size) if not known.nnz else random.permutation(rows.size)
            ) % buckets
            found = _hashed(B, known, labels, floors, tolerance**0.5, budget)
        known = sp.csr_array(known + found)
        if known.nnz * probing.SPARSE_ENTRY_BYTES > room:
            return None
        idle = 0 if found.nnz > columns.size / 100 else idle + 1
        buckets *= 2 if found.nnz < PROGRESS * columns.size else 1
        before = _unread(B, known, 0, budget)
    return known


def _unread(B: Operator, known: Any, axis: int, budget: Budget, scales: Any = 1.0) -> Vector:
    """The norms of the columns (axis 0) or rows of (B − known) diag(scales), roughly."""
    tests = [budget.space.random.standard_normal(B.shape[axis]) * scales for _ in range(2)]
    images = (B.matvec(v) - known @ v if axis else B.rmatvec(v) - v @ known for v in tests)
    return np.asarray(np.hypot(*images))


def _lines(B: Operator, known: Any, columns: Any, floors: Any, budget: Budget) -> Any:
    """What is unread of these columns, as the rows of a matrix shaped like B'."""
    lines = probing.columns(B, columns, budget) - known[:, columns].T
    at, rows = np.nonzero(np.abs(lines) > floors)
    return sp.csr_array((lines[at, rows], (columns[at], rows)), shape=B.shape[::-1])


def _hashed(
    B: Operator, known: Any, labels: Any, floors: Vector, tolerance: float, budget: Budget
) -> Any:
    found = []
    for label in range(labels.max() + 1):
        budget.check_time()
        rows = np.flatnonzero(labels == label)
        u, check = budget.space.random.uniform(1, 2, (2, rows.size))
        tests = np.zeros((B.shape[0], 3), order="F")
        tests[rows] = np.column_stack((u, u * np.arange(1, rows.size + 1), check))
        plain, weighted, checked = (B.rmatmat(tests) - known.T @ tests).T
        plain[np.abs(plain) <= floors / 10] = 0.0
        entries = decoded(plain, weighted, checked, u, check, tolerance)
        found.append(entries._replace(rows=rows[entries.rows]))
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=B.shape)
