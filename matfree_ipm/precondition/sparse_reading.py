"""The entries of a sparse operator, from far fewer products than it has rows or columns."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition import probing
from matfree_ipm.precondition.singletons import decoded
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import scaled, transposed
from matfree_operators.base import Indices, Operator, Vector

# With more entries than this for each row and column, an operator is not sparse.
MOST_ENTRIES = 50
# Lines that are sampled for their length, and random products that find the lines still open.
SAMPLES, PROBES = 3, 2
# A bucket takes three products, and a round with a bucket for each entry of a line reads 1/e of it.
BUCKET_PRODUCTS, LEAST_BUCKETS = 3, 4
# The search ends after so many rounds in a row that found nothing.
PATIENCE = 3
# It holds sampled lines, the probes, and the products that are being decoded.
READING_VECTORS = 24


class SparseReading:
    """`matrix` becomes a CSR array that equals B to `tolerance`, with its lines in balance.

    Rows are hashed into buckets, and each column that has just one unread entry in a bucket gives
    it away, or the other way round. The last lines are read one by one. Fresh products confirm it.
    """

    def __init__(self, B: Operator, tolerance: float, room: float, budget: Budget) -> None:
        self._B, self._tolerance, self._budget = B, tolerance, budget
        self._most = min(room / (2 * probing.SPARSE_ENTRY_BYTES), MOST_ENTRIES * sum(B.shape))
        self.matrix: Any | None = None
        self.products = 0
        self._rounds: Iterator[int] = self._read()
        self._next: int | None = 0

    def advance(self, products: float) -> bool:
        """Go on until that would take more `products` in all. True once it has ended."""
        while self._next is not None and self.products + self._next <= products:
            self.products += self._next
            self._next = next(self._rounds, None)
        return self._next is None

    def _read(self) -> Iterator[int]:
        """Yields the products of each step before it takes them."""
        B, known, idle = self._B, sp.csr_array(self._B.shape), 0
        for side in (B, transposed(B)):
            yield SAMPLES
            sample = self._sample(np.arange(side.shape[1]))
            sizes = np.abs(probing.columns(side, sample, self._budget))
            counts = (sizes > self._tolerance * sizes.max(axis=1, keepdims=True)).sum(axis=1)
            if np.median(counts) * side.shape[1] > self._most:
                return
        yield 3 * PROBES
        rows = self._balance(B, known)
        columns = self._balance(transposed(scaled(B, rows, None)), known.T)
        B = scaled(B, rows, columns)
        self._floor = self._tolerance * max(self._unread(B, known).max(), 1.0)
        while idle < PATIENCE and known.nnz <= self._most:
            yield 2 * PROBES
            sides = (B, known), (transposed(B), known.T)
            open_lines = [np.flatnonzero(self._unread(*it) > self._floor) for it in sides]
            if not all(it.size for it in open_lines):
                known.data[np.abs(known.data) <= self._floor / 10] = 0.0
                known.eliminate_zeros()
                self.matrix = sp.csr_array(known * (1 / rows[:, None]) * (1 / columns))
                return
            flips = open_lines[0].size > open_lines[1].size  # the more lines, the shorter they are
            (op, part), fewer, more = sides[flips], open_lines[flips], open_lines[not flips]
            found = yield from self._round(op, part.tocsr(), fewer, more, idle)
            known = sp.csr_array(known + (found.T if flips else found))
            idle = 0 if found.nnz else idle + 1

    def _round(self, B: Operator, known: Any, rows: Indices, columns: Indices, idle: int) -> Any:
        """More entries of these open rows, which are no more than the open columns."""
        buckets = LEAST_BUCKETS << idle
        if rows.size > BUCKET_PRODUCTS * buckets:
            yield SAMPLES
            lengths = np.diff(self._rows(transposed(B), known.T, self._sample(columns)).indptr)
            buckets = max(buckets, int(np.sort(lengths)[-min(2, columns.size)]))
        if rows.size <= math.e * BUCKET_PRODUCTS * buckets:
            yield rows.size
            return self._rows(B, known, rows)
        yield BUCKET_PRODUCTS * buckets
        rows = self._budget.space.random.permutation(rows) if known.nnz else rows
        found = [self._bucket(B, known, rows[label::buckets]) for label in range(buckets)]
        at, across, values = map(np.concatenate, zip(*found, strict=True))
        return sp.csr_array((values, (at, across)), shape=B.shape)

    def _sample(self, lines: Indices) -> Indices:
        return self._budget.space.random.choice(lines, min(SAMPLES, lines.size), replace=False)

    def _balance(self, B: Operator, known: Any) -> Vector:
        """Powers of 2, which round nothing. A row that may be only noise is not made large."""
        norms = self._unread(B, known)
        norms = np.maximum(norms, math.sqrt(self._tolerance) * norms.max() or 1.0)
        return np.ldexp(1.0, -np.frexp(norms)[1])

    def _unread(self, B: Operator, known: Any) -> Vector:
        """The norms of the rows of B − known, roughly."""
        tests = self._budget.space.random.standard_normal((PROBES, B.shape[1]))
        return np.asarray(np.hypot.reduce([B.matvec(v) - known @ v for v in tests]))

    def _rows(self, B: Operator, known: Any, rows: Indices) -> Any:
        """What is unread of these rows, in a matrix shaped like B."""
        found, known = [], known.tocsr()
        for at, lines in probing.blocks(transposed(B), rows, self._budget):
            lines = lines - known[rows[at]]
            i, j = np.nonzero(np.abs(lines) > self._floor / 10)
            found.append((lines[i, j], rows[at][i], j))
        values, *places = map(np.concatenate, zip(*found, strict=True))
        return sp.csr_array((values, places), shape=B.shape)

    def _bucket(self, B: Operator, known: Any, rows: Indices) -> tuple[Indices, Indices, Vector]:
        self._budget.check_time()
        u, check = self._budget.space.random.uniform(1, 2, (2, rows.size))
        weights = np.column_stack((u, u * np.arange(1, rows.size + 1), check))
        tests = np.zeros((B.shape[0], BUCKET_PRODUCTS), order="F")
        tests[rows] = weights
        plain, weighted, checked = (B.rmatmat(tests) - known[rows].T @ weights).T
        plain[np.abs(plain) <= self._floor / 10] = 0.0
        found = decoded(plain, weighted, checked, u, check, math.sqrt(self._tolerance))
        return rows[found.rows], found.columns, found.values
