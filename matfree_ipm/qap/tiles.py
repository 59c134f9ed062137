"""Moving the Adams–Johnson vectors in and out of 4 × 4 tiles of locations (j, l).

`constraints` describes the order of the rows and columns. Tiles pad n to a multiple of 4 and fill
in the diagonal j = l. There y and Θ count as zero, so whatever multiplier is read there has no
effect, and what is added there is zero. A row of 4 may thus run past its n numbers into the next.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from matfree_ipm.qap.lanes import (
    AREA,
    LANES,
    add_to,
    load_row,
    load_some,
    load_tile,
    prefetch,
    stack,
    store,
    store_some,
    transpose,
    unstack,
)
from matfree_operators.base import Indices, Vector
from matfree_operators.jit import kernel

inlined = register_jitable(forceinline=True)

PAIRS_AHEAD = 2
# Bit 4 r + c of a mask stands for row r and column c of a tile.
_FIRST_COLUMN, _BELOW_DIAGONAL, _ABOVE_DIAGONAL = 0x1111, 0x7310, 0x08CE


@inlined
def padded(n: int) -> int:
    """The least multiple of LANES that holds n."""
    return (n + LANES - 1) // LANES * LANES


@inlined
def column_sums(tile: Any) -> Any:
    """The sum of a tile's four rows."""
    a, b, c, d = unstack(tile)
    return (a + c) + (b + d)


@inlined
def _inside(n: int, j: int, el: int) -> int:
    """The mask of the entries of tile (j, l) that are not padding."""
    rows, columns = min(LANES, n - j), min(LANES, n - el)
    return ((1 << LANES * rows) - 1) & (_FIRST_COLUMN * ((1 << columns) - 1))


@inlined
def _load_masked(y: Vector, at: int, stride: int, mask: int) -> Any:
    return stack(
        load_some(y, at, mask),
        load_some(y, at + stride, mask >> LANES),
        load_some(y, at + 2 * stride, mask >> 2 * LANES),
        load_some(y, at + 3 * stride, mask >> 3 * LANES),
    )


@inlined
def _store_masked(y: Vector, at: int, stride: int, mask: int, tile: Any) -> None:
    a, b, c, d = unstack(tile)
    store_some(y, at, mask, a)
    store_some(y, at + stride, mask >> LANES, b)
    store_some(y, at + 2 * stride, mask >> 2 * LANES, c)
    store_some(y, at + 3 * stride, mask >> 3 * LANES, d)


@inlined
def load_columns(y: Vector, n: int, pair: int, j: int, el: int) -> Any:
    """Tile (j, l) of one pair's columns. Past the missing diagonal they sit one place earlier."""
    at, mask = (pair * n + j) * (n - 1) + el, _inside(n, j, el)
    if el != j:
        return _load_masked(y, at - (el > j), n - 1, mask)
    below = _load_masked(y, at, n - 1, mask & _BELOW_DIAGONAL)
    return below + _load_masked(y, at - 1, n - 1, mask & _ABOVE_DIAGONAL)


@inlined
def prefetch_columns(y: Vector, n: int, pair: int, j: int, el: int) -> None:
    """A tile's share of a later pair's strip, which is too far on for the processor to guess."""
    at = ((pair + PAIRS_AHEAD) * n + j) * (n - 1) + LANES * el
    prefetch(y, at)
    prefetch(y, at + AREA // 2)


@inlined
def store_columns(y: Vector, n: int, pair: int, j: int, el: int, tile: Any) -> None:
    """The reverse of `load_columns`."""
    at, mask = (pair * n + j) * (n - 1) + el, _inside(n, j, el)
    if el != j:
        _store_masked(y, at - (el > j), n - 1, mask, tile)
    else:
        _store_masked(y, at, n - 1, mask & _BELOW_DIAGONAL, tile)
        _store_masked(y, at - 1, n - 1, mask & _ABOVE_DIAGONAL, tile)


@inlined
def _location_rows(n: int, held: int, half: int, j: int, el: int) -> int:
    """Where the `held` location rows of (j, l) start, or those of (l, j) in half 1."""
    if j == el or el >= n:
        return 0
    here, there = (j, el) if half == 0 else (el, j)
    return (here * (n - 1) + there - (there > here)) * held


@kernel
def move_strip(v: Vector, strip: Vector, n: int, reach: Indices, top: int, outward: bool) -> None:
    """Copy into `strip` the location rows that j = top, ..., top + 3 meet, or add it to them.

    The strip's order is [half, facility, tile of l, j, l]: half 0 has the rows (j, l) and half 1
    the rows (l, j). Each half is moved only for the facilities in its `reach`.
    """
    width, held = padded(n), reach[3]
    stride = LANES * width
    for half in range(2):
        first, last = reach[2 * half], reach[2 * half + 1]
        for j in range(top, min(top + LANES, n)):
            for el in range(0, n, LANES):
                a = _location_rows(n, held, half, j, el)
                b = _location_rows(n, held, half, j, el + 1)
                c = _location_rows(n, held, half, j, el + 2)
                d = _location_rows(n, held, half, j, el + 3)
                at = (half * width + first) * stride + el // LANES * AREA + (j - top) * LANES
                for i in range(first, last, LANES):
                    if outward:
                        p, q, r, s = turn(strip, at, at + stride, at + 2 * stride, at + 3 * stride)
                        add_to(v, a + i, p)
                        add_to(v, b + i, q)
                        add_to(v, c + i, r)
                        add_to(v, d + i, s)
                    else:
                        p, q, r, s = turn(v, a + i, b + i, c + i, d + i)
                        store(strip, at, p)
                        store(strip, at + stride, q)
                        store(strip, at + 2 * stride, r)
                        store(strip, at + 3 * stride, s)
                    at += LANES * stride


@kernel
def clear_strip(strip: Vector, n: int, reach: Indices) -> None:
    """As far as `move_strip` reads it."""
    width = padded(n)
    for half in range(2):
        first, last = half * width + reach[2 * half], half * width + padded(reach[2 * half + 1])
        strip[first * LANES * width : last * LANES * width] = 0.0


@inlined
def turn(array: Vector, a: int, b: int, c: int, d: int) -> Any:
    """The four columns of the tile whose rows start at a, b, c and d."""
    tile = stack(load_row(array, a), load_row(array, b), load_row(array, c), load_row(array, d))
    return unstack(transpose(tile))


@kernel
def pack_columns(y: Vector, factor: float, n: int, pairs: int, packed: Vector) -> None:
    """Lay out `factor` times a value for each column y as [tile of j, pair, tile of l, j, l]."""
    factors = load_tile(np.full(AREA, factor), 0)
    for pair in range(pairs):
        for j in range(0, n, LANES):
            at = (j * pairs + LANES * pair) * padded(n)
            for el in range(0, n, LANES):
                store(packed, at + LANES * el, factors * load_columns(y, n, pair, j, el))
