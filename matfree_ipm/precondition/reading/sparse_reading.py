"""The entries of a sparse operator, from far fewer products than it has rows or columns."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.precondition.log_scaling import binary_scales, inverse_powers
from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.singletons import Entries, decoded
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.compose import scaled, transposed
from matfree_operators.base import Indices, Operator, Vector
from matfree_operators.stored.matrix import from_matrix

# With more entries than this for each row and column, an operator is not sparse.
MOST_ENTRIES = 50
# A reading that succeeds seldom takes fewer products than the first, or more than the second.
LEAST_PRODUCTS, USUAL_PRODUCTS = 150, 500
# Lines that are sampled for their length: at a time, and before an operator is given up.
SAMPLES, MOST_SAMPLES = 3, 12
# Random products that find the lines still open.
PROBES = 2
# A bucket takes three products, and a round with a bucket for each entry of a line reads 1/e of it.
BUCKET_PRODUCTS, LEAST_BUCKETS = 3, 4
# The search ends after so many rounds in a row that found nothing.
PATIENCE = 3
# The reading is repeated in better units until one finds nothing new, but no more often than this.
MOST_READINGS = 4
# Steps of the search for those units. A faint entry needs only its neighbours in balance.
SCALING_STEPS = 20
# A transform such as the FFT leaves up to this share of its largest output in all the others.
NOISE = 1e-14
# It holds sampled lines, the probes, and the products that are being decoded.
READING_VECTORS = 24


class SparseReading:
    """`matrix` becomes a CSR array that equals B to `tolerance`, with its lines in balance.

    Rows are hashed into buckets, and each column that has just one unread entry in a bucket reveals
    it, or the other way round. The last lines are read one by one. Fresh products confirm it.
    A line is a row or a column, and it is open while it has unread entries.
    """

    def __init__(self, B: Operator, tolerance: float, room: float, budget: Budget) -> None:
        self._B, self._tolerance, self._budget = B, tolerance, budget
        self._most = min(room / (2 * probing.SPARSE_ENTRY_BYTES), MOST_ENTRIES * sum(B.shape))
        self.matrix: Any | None = None
        self.products, self._has_noise = 0, False
        self._rounds: Iterator[int] = self._read()
        self._next: int | None = next(self._rounds)
        self._looks_sparse = False

    @property
    def is_likely(self) -> bool:
        return self._looks_sparse and self.products < USUAL_PRODUCTS

    @property
    def next_products(self) -> int | None:
        """What its next step takes, or None once it has ended."""
        if self._next is None or not self._looks_sparse:
            return self._next
        return max(self._next, LEAST_PRODUCTS - self.products)

    def advance(self, products: float) -> bool:
        """Go on until it has taken these `products` in all. True once it has ended."""
        while self._next is not None and self.products < products:
            self.products += self._next
            self._next = next(self._rounds, None)
        return self._next is None

    def _read(self) -> Iterator[int]:
        """Yields the products of each step before it takes them."""
        B, known = self._B, sp.csr_array(self._B.shape)
        for side in (B, transposed(B)):
            if not (yield from self._may_be_sparse(side)):
                return
        self._looks_sparse = True
        yield 2 * PROBES
        rows = self._inverse_norms(B)
        columns = self._inverse_norms(transposed(scaled(B, rows, None)))
        # An entry that is faint in these units is missed, but the others then show better units.
        for _ in range(MOST_READINGS):
            count, known = known.nnz, (yield from self._completed(scaled(B, rows, columns), known))
            if known is None:
                return
            self.matrix = _rescaled(known, 1 / rows, 1 / columns)
            if self._has_noise or known.nnz == count:
                return
            factors = binary_scales(known, SCALING_STEPS)
            known = _rescaled(known, *factors)
            rows, columns = rows * factors[0], columns * factors[1]

    def _may_be_sparse(self, B: Operator) -> Generator[int, None, bool]:
        """One short column is enough, since a sparse matrix may have many long ones."""
        for _ in range(MOST_SAMPLES // SAMPLES):
            yield SAMPLES
            sizes = np.abs(probing.columns(B, self._sample(np.arange(B.shape[1])), self._budget))
            counts = (sizes > self._tolerance * sizes.max(axis=1, keepdims=True)).sum(axis=1)
            self._has_noise |= np.count_nonzero(sizes) > 2 * counts.sum()
            if counts.min() * B.shape[1] <= self._most:
                return True
            if counts.min() > probing.DENSE_SHARE * B.shape[0]:
                break
        return False

    def _completed(self, B: Operator, known: Any) -> Generator[int, None, Any | None]:
        """`known` with the entries that it lacks, once no line of B is left open."""
        yield PROBES
        self._floor = self._tolerance * max(self._unread(B, sp.csr_array(B.shape)).max(), 1.0)
        idle = 0
        while idle < PATIENCE and known.nnz <= self._most:
            yield 2 * PROBES
            sides = (B, known), (transposed(B), known.T)
            open_lines = [np.flatnonzero(self._unread(*it) > self._floor) for it in sides]
            if not all(it.size for it in open_lines):
                known.data[np.abs(known.data) <= self._floor / 10] = 0.0
                known.eliminate_zeros()
                return known
            flips = open_lines[0].size > open_lines[1].size  # the more lines, the shorter they are
            (op, part), fewer, more = sides[flips], open_lines[flips], open_lines[not flips]
            found = yield from self._round(op, part.tocsr(), fewer, more, idle)
            known = sp.csr_array(known + (found.T if flips else found))
            idle = 0 if found.nnz else idle + 1
        return None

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
        parts = (self._bucket(B, known, rows[label::buckets]) for label in range(buckets))
        return self._gathered(parts, known)

    def _sample(self, lines: Indices) -> Indices:
        return self._budget.space.random.choice(lines, min(SAMPLES, lines.size), replace=False)

    def _inverse_norms(self, B: Operator) -> Vector:
        """A row that may be only noise is not made large."""
        norms = self._unread(B, sp.csr_array(B.shape))
        least = max(math.sqrt(self._tolerance), NOISE / self._tolerance) if self._has_noise else 0.0
        return inverse_powers(np.maximum(norms, least * norms.max()))

    def _unread(self, B: Operator, known: Any) -> Vector:
        """The norms of the rows of B − known, roughly."""
        tests = self._budget.space.random.standard_normal((PROBES, B.shape[1]))
        return np.asarray(np.hypot.reduce([B.matvec(v) - known @ v for v in tests]))

    def _rows(self, B: Operator, known: Any, rows: Indices) -> Any:
        """What is unread of these rows, in a matrix shaped like B."""
        known = known.tocsr()

        def parts() -> Iterator[Entries]:
            for at, lines in probing.blocks(transposed(B), rows, self._budget):
                lines = lines - known[rows[at]]
                i, j = np.nonzero(np.abs(lines) > self._floor / 10)
                yield Entries(rows[at][i], j, lines[i, j])

        return self._gathered(parts(), known)

    def _bucket(self, B: Operator, known: Any, rows: Indices) -> Entries:
        """The first product adds the rows as they are, so it gives an entry to the last bit."""
        self._budget.check_time()
        ones, check = np.ones(rows.size), self._budget.space.random.uniform(1, 2, rows.size)
        weights = np.column_stack((ones, np.arange(1, rows.size + 1), check))
        tests = np.zeros((B.shape[0], BUCKET_PRODUCTS), order="F")
        tests[rows] = weights
        plain, weighted, checked = (B.rmatmat(tests) - known[rows].T @ weights).T
        plain[np.abs(plain) <= self._floor / 10] = 0.0
        found = decoded(plain, weighted, checked, ones, check, math.sqrt(self._tolerance))
        return found._replace(rows=rows[found.rows])

    def _gathered(self, parts: Iterator[Entries], known: Any) -> Any:
        """As a matrix. It stops once there are too many, so a dense block never fills memory."""
        found, count = [], known.nnz
        for part in parts:
            found.append(part)
            if (count := count + part.values.size) > self._most:
                break
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        return sp.csr_array((values, (rows, columns)), shape=known.shape)


def _rescaled(matrix: Any, rows: Vector, columns: Vector) -> Any:
    return scaled(from_matrix(matrix), rows, columns).stored()
