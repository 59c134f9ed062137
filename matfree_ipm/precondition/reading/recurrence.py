"""Running sums and recursive filters: dense operators that a short filter makes sparse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from matfree_ipm.precondition.reading import probing
from matfree_ipm.precondition.reading.sparse_reading import SparseReading
from matfree_ipm.runtime.budget import Budget
from matfree_operators.algebra.elementary import FromFunctions
from matfree_operators.base import Matrix, Operator, Vector

# Recursions of a higher order are seldom run as one filter, because rounding makes them unstable.
MOST_ORDER = 8
# Columns that are sampled, and the length of each one's tail that is fitted. Fewer cosines than
# that would have a recursion in common.
SAMPLES, TAIL = 5, 400
# A tail is fitted down to this share of its column's largest entry, where it still has 9 digits.
TAIL_CUTOFF = 1e-6
# The filter must cancel each window of a tail to this share of the window.
CANCELS = 1e-10
# The filtered operator is read to this share of each column, which leaves room for that error.
TOLERANCE = 1e-7
# Behind the inverse of the filter, a column must come back to this share.
MISMATCH = 1e-3
# Reading gives up beyond this many products.
MOST_PRODUCTS = 400


@dataclass
class Filtered:
    """The sparse matrices T, T B and T Q T'."""

    T: Any
    B: Any
    Q: Any | None
    order: int


def find_filter(
    B: Operator, Q: Operator | None, units: Any, room: float, budget: Budget
) -> Filtered | None:
    """A short filter T for which T B and T Q T' are sparse, or None.

    The recursion runs down the columns of B and Q, once their rows are divided by `units`.
    Finding none costs `SAMPLES` + 1 products.
    """
    size, random = B.shape[0], budget.space.random
    if min(B.shape) < TAIL:  # reading it whole costs no more
        return None
    chosen = random.choice(B.shape[1], min(SAMPLES, B.shape[1]), replace=False)
    columns = probing.columns(B, chosen, budget) / units
    centre = None if Q is None else probing.columns(Q, np.array([size // 2]), budget)[0] / units
    fits = []
    for way in (1, -1):
        tails = [_tail(column[::way], None) for column in columns]
        if centre is not None:
            tails.append(_tail(centre[::way], size // 2 + 1))
        if (taps := _taps(tails)) is not None and taps[:-1].any():  # or else B is sparse as it is
            fits.append((taps.size, way, taps))
    for length, way, taps in sorted(fits, key=lambda fit: fit[0]):
        offsets = -way * np.arange(length)[::-1]
        T = sp.diags_array(list(taps), offsets=list(offsets), shape=(size, size), format="csr")
        T = sp.csr_array(T @ sp.diags_array(np.ones(size) / units))
        is_sound = _is_undone(taps, columns[:, ::way])
        if is_sound and (found := _read(T, B, Q, length - 1, room, budget)):
            return found
    return None


def _is_undone(taps: Vector, columns: Matrix) -> bool:
    """Whether the columns come back from what would be read of them.

    Differences of a high order cancel any smooth tail, but their inverse magnifies what is left.
    """
    filtered = np.array([np.convolve(it, taps[::-1])[: it.size] for it in columns])
    sizes, band = np.abs(filtered), np.repeat(taps[::-1, None], columns.shape[1], axis=1)
    filtered[sizes <= TOLERANCE * sizes.max(axis=1, keepdims=True)] = 0.0
    error = lapack.dtbtrs(band, filtered.T, uplo="L")[0].T - columns
    return bool(np.linalg.norm(error) <= MISMATCH * np.linalg.norm(columns))


def _tail(column: Vector, start: int | None) -> Vector:
    """What follows the first few entries of a column's response, down to `TAIL_CUTOFF`."""
    large = np.flatnonzero(np.abs(column) > TAIL_CUTOFF * np.abs(column).max(initial=0.0))
    if not large.size:
        return column[:0]
    first = (large[0] if start is None else start) + MOST_ORDER
    # A response that ends abruptly has no recursion, so a zero that shows this is kept.
    return column[first : min(first + TAIL, large[-1] + 2)]


def _taps(tails: list[Vector]) -> Vector | None:
    """The shortest filter, ending in 1, that cancels all the tails (Prony's method)."""
    tails = [tail for tail in tails if tail.size > 3 * MOST_ORDER]
    if not tails or _taps_of_order(tails, MOST_ORDER) is None:
        return None
    found = (_taps_of_order(tails, order) for order in range(1, MOST_ORDER + 1))
    return next(taps for taps in found if taps is not None)


def _taps_of_order(tails: list[Vector], order: int) -> Vector | None:
    windows = np.concatenate([sliding_window_view(tail, order + 1) for tail in tails])
    windows = windows[windows.any(axis=1)]
    windows = windows / np.abs(windows).max(axis=1, keepdims=True)
    taps = np.append(np.linalg.lstsq(windows[:, :-1], -windows[:, -1], rcond=None)[0], 1.0)
    for trial in (np.rint(taps), taps):  # a running sum has whole numbers
        if np.abs(windows @ trial).max(initial=0.0) <= CANCELS:
            return trial
    return None


def _read(
    T: Any, B: Operator, Q: Operator | None, order: int, room: float, budget: Budget
) -> Filtered | None:
    def read(op: Operator) -> Any | None:
        reading = SparseReading(op, TOLERANCE, room, budget)
        reading.advance(min(MOST_PRODUCTS, min(op.shape) / 2))
        return reading.matrix

    TB = read(FromFunctions(B.shape, lambda x: T @ B.matvec(x), lambda y: B.rmatvec(y @ T)))
    if TB is None or Q is None:
        return None if TB is None else Filtered(T, TB, None, order)

    def product(v: Vector) -> Vector:
        return np.asarray(T @ Q.matvec(v @ T))

    TQT = read(FromFunctions(Q.shape, product, product))
    return None if TQT is None else Filtered(T, TB, (TQT + TQT.T) / 2, order)
