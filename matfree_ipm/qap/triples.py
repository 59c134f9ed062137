"""The constraint matrix of the second level of the relaxation (Adams et al. 2007), as an operator.

z stands for x[i, j] x[k, l] x[p, q], and is kept for i < k < p. The rows and columns of the first
level come first, then the columns z[j, l ≠ j, q ≠ j, l, triple (i, k, p)], and the rows

    of locations  [j, l, q, pair (i, k)]        Σ_p z − y[i, j, k, l] = 0
    of facilities [j, l, left out, triple]      Σ_q z − y[i, j, k, l] = 0

In the latter, the facility that is left out of the pair is the triple's last, middle or first.
"""

from __future__ import annotations

import copy
import math
from itertools import combinations, permutations
from typing import Any

import numpy as np

from matfree_ipm.qap import triple_kernels
from matfree_ipm.qap.base import RelaxationOperator, flat
from matfree_ipm.qap.constraints import AdamsJohnson, jobs_for
from matfree_ipm.qap.kernels import ADJOINT, FORWARD, FUSED, add_rows
from matfree_ipm.qap.tiles import padded
from matfree_operators.base import (
    CALL_WORK,
    HeavyColumns,
    Indices,
    Matrix,
    Product,
    Vector,
)


def added_shape(n: int) -> tuple[int, int]:
    """The rows and columns that the second level adds to the first."""
    return 2 * math.comb(n, 2) * math.perm(n, 3), math.comb(n, 3) * math.perm(n, 3)


class TripleLinks(RelaxationOperator):
    """The columns y, in the rows of the second level alone."""

    def __init__(self, first: AdamsJohnson) -> None:
        n = first.n
        self._n, self._head, self.pairs_of = n, first.shape[0], _pairs_of_triples(first)
        self.shape = self._head + added_shape(n)[0], first.shape[1] - first.cells

    def matvec(self, x: Vector) -> Vector:
        return self.rows(x, np.float64)

    def rows(self, y: Vector, dtype: Any) -> Vector:
        """`matvec` in this precision."""
        return self._run(FORWARD, self.link * y, np.empty(0, dtype))

    def rmatvec(self, y: Vector) -> Vector:
        return self.sums(flat(y, self.shape[0]))

    def sums(self, v: Vector) -> Vector:
        """`rmatvec` of a vector in either precision."""
        sums = np.empty(self.shape[1])
        self._run(ADJOINT, sums, v)
        return self.link * sums

    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        weights = factor * theta
        return lambda v: self._run(FUSED, weights, flat(v, self.shape[0], dtype))

    @property
    def work(self) -> float:
        return CALL_WORK + self.shape[0] / 2

    def _run(self, mode: int, y: Vector, v: Vector) -> Vector:
        n, head = self._n, self._head
        out = np.empty(0 if mode == ADJOINT else self.shape[0], v.dtype)
        out[:head], by_pair = 0.0, y.reshape(math.comb(n, 2), n * (n - 1))
        jobs = jobs_for(self.shape[0])
        triple_kernels.link(jobs, mode, n, self.pairs_of, by_pair, v[head:], out[head:])
        return out


class SecondLevel(RelaxationOperator):
    """The constraints of both levels, for at least three facilities."""

    def __init__(self, n: int) -> None:
        self.first = self._first = AdamsJohnson(n)
        self._links, self._meets = TripleLinks(self.first), _lines_met(n)
        self.shape = self._links.shape[0], self.first.shape[1] + added_shape(n)[1]
        self._y = slice(self.first.cells, self.first.shape[1])

    def matvec(self, x: Vector) -> Vector:
        x = flat(x, self.shape[1])
        out = self._first_columns(x[: self._y.stop], np.float64)
        self._sweep(FORWARD, x[self._y.stop :], np.empty(0), out)
        return out

    def rmatvec(self, y: Vector) -> Vector:
        y, x = flat(y, self.shape[0]), np.empty(self.shape[1])
        x[: self._y.stop] = self._first_adjoint(y)
        self._sweep(ADJOINT, x[self._y.stop :], y, np.empty(0))
        return x

    def heavy_columns(self) -> HeavyColumns:
        return HeavyColumns(np.arange(self._y.start, self._y.stop), self._links)

    def squared(self) -> SecondLevel:
        squares = copy.copy(self)
        squares._first, squares._links = self.first.squared(), self._links.squared()
        return squares

    @property
    def work(self) -> float:
        return self.first.work + self._links.work + self.shape[1] / 2

    def least_costs(self, adjoint: Vector) -> Matrix:
        """For each y[pair, (j, l)], the sum over p > k of the least of −`adjoint` over z[:, q]."""
        n, ik = self.first.n, self._links.pairs_of[0, : len(self._meets) // 6]
        least = -adjoint[self._y.stop :].reshape(n * (n - 1), n - 2, ik.size).max(axis=1)
        return np.array([np.bincount(ik, line, math.comb(n, 2)) for line in least], float).T

    def _first_columns(self, x: Vector, dtype: Any) -> Vector:
        out = self._links.rows(x[self._y], dtype)
        out[: self.first.shape[0]] = self._first.matvec(x)
        return out

    def _first_adjoint(self, v: Vector) -> Vector:
        x = self._first.rmatvec(v[: self.first.shape[0]])
        x[self._y] += self._links.sums(v)
        return x

    def scaled_gram(self, theta: Vector, factor: float, dtype: Any) -> Product:
        theta, rows = flat(theta, self.shape[1]), self.shape[0]
        of_first, of_z = factor * theta[: self._y.stop], theta[self._y.stop :]
        if dtype is not np.float64:
            of_z = np.multiply(of_z, factor, out=np.empty(of_z.size, dtype), casting="same_kind")

        def product(v: Vector) -> Vector:
            v = flat(v, rows, dtype)
            out = self._first_columns(of_first * self._first_adjoint(v), dtype)
            self._sweep(FUSED, of_z, v, out)
            return out

        return product

    def _sweep(self, mode: int, z: Vector, v: Vector, out: Vector) -> None:
        jobs, head = jobs_for(z.size), self.first.shape[0]
        v, out = v[head:], out[head:]
        spare = np.empty((jobs - 1, out.size // 2), z.dtype)
        triple_kernels.sweep(
            jobs, mode, self.first.n, self._links.pairs_of, self._meets, z, v, out, spare
        )
        add_rows(spare, out[out.size // 2 :])


def _pairs_of_triples(first: AdamsJohnson) -> Indices:
    """Neighbouring triples share no pair, so that no sum waits for the one before it."""
    i, k, p = np.array(list(combinations(range(first.n), 3))).T
    place = np.zeros((first.n, first.n), np.uint32)
    place[tuple(first.pairs.T)] = np.arange(len(first.pairs))
    order = np.lexsort((i, k - i, p - k))
    pairs_of = np.full((3, padded(i.size)), len(first.pairs), np.uint32)
    pairs_of[:, : i.size] = np.array([place[i, k], place[i, p], place[k, p]])[:, order]
    return pairs_of


def _lines_met(n: int) -> Indices:
    """For each (j, l, q), its three lines of rows of locations, and then those of facilities.

    The six orders of the same locations stand together.
    """
    j, el, q = np.array([it for own in combinations(range(n), 3) for it in permutations(own)]).T
    of_locations, of_facilities = [], []
    for slot, (a, b, c) in enumerate(((j, el, q), (j, q, el), (el, q, j))):
        place = a * (n - 1) + b - (b > a)
        of_locations.append(place * (n - 2) + c - (c > a) - (c > b))
        of_facilities.append(3 * place + slot)
    return np.column_stack(of_locations + of_facilities)
