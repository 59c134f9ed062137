"""Products with the Adams–Johnson matrix, whose layout `constraints` describes.

Column y[i, j, k, l] has a 1 in four rows. All three products make the same sweep: over strips of
four j, over the pairs (i, k), and over tiles of four l. A strip's location rows are first turned
so that l runs fastest, which keeps the inner loop to whole tiles that stay in the nearest cache.
"""

from __future__ import annotations

from matfree_ipm.qap.lanes import (
    AREA,
    LANES,
    add_to,
    load_row,
    load_tile,
    repeat,
    transpose,
    zero_tile,
)
from matfree_ipm.qap.links import adjoint_x, forward_x, gram_x
from matfree_ipm.qap.tiles import (
    clear_strip,
    column_sums,
    load_columns,
    move_strip,
    padded,
    prefetch_columns,
    store_columns,
)
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel, span, threaded_kernel

# out = A columns;  columns = A' v;  out = A Θ A' v, where `columns` holds Θ with its y part packed
FORWARD, ADJOINT, FUSED = range(3)


@kernel
def _sweep_strip(
    mode: int, n: int, pairs: Indices, held: int, top: int, start: int, stop: int,
    y: Vector, at: int, v: Vector, out: Vector, duals: Vector, sums: Vector,
) -> None:  # fmt: skip
    """The columns y with j = top, ..., top + 3 of the pairs start, ..., stop - 1.

    `duals` and `sums` are that strip of v and of out. A packed Θ is read from y[at] on.
    """
    width = padded(n)
    for pair in range(start, stop):
        row = 2 * pair
        of_i, of_k = pairs[row] * LANES * width, (width + pairs[row + 1]) * LANES * width
        by_j = n * (n - 1) * held + row * n + top
        by_l = by_j - top + n
        total = zero_tile(y)
        if mode == FUSED:
            down = transpose(repeat(load_row(v, by_j)))
            for el in range(0, n, LANES):
                turned = load_tile(duals, of_i + LANES * el) + load_tile(duals, of_k + LANES * el)
                tile = load_tile(y, at) * (turned + (down + repeat(load_row(v, by_l + el))))
                add_to(sums, of_i + LANES * el, tile)
                add_to(sums, of_k + LANES * el, tile)
                add_to(out, by_l + el, column_sums(tile))
                total = total + tile
                at += AREA
            add_to(out, by_j, column_sums(transpose(total)))
        elif mode == FORWARD:
            for el in range(0, n, LANES):
                prefetch_columns(y, n, pair, top, el)
                tile = load_columns(y, n, pair, top, el)
                add_to(sums, of_i + LANES * el, tile)
                add_to(sums, of_k + LANES * el, tile)
                add_to(out, by_l + el, column_sums(tile))
                total = total + tile
            add_to(out, by_j, column_sums(transpose(total)))
        else:
            down = transpose(repeat(load_row(v, by_j)))
            for el in range(0, n, LANES):
                turned = load_tile(duals, of_i + LANES * el) + load_tile(duals, of_k + LANES * el)
                tile = turned + (down + repeat(load_row(v, by_l + el)))
                store_columns(y, n, pair, top, el, tile)


@threaded_kernel
def product(
    job: int, jobs: int, mode: int, n: int, pairs: Indices, sources: Indices, reach: Indices,
    link: float, x: Vector, y: Vector, v: Vector, out: Vector, strips: Matrix, spare: Matrix,
) -> None:  # fmt: skip
    """A product with the columns x and those of the pairs.

    `x` and `y` are the columns' input, output or Θ, by mode; `x` is empty if it is held elsewhere.
    `pairs` lists i, k of each pair, and `link` is the entry of x in its linking rows.
    `sources` is as in `Links`, and `reach` has the ranges of i and of k, as in `AdamsJohnson`.
    All jobs but the first sum into a row of `spare`.
    """
    out = out if job == 0 else spare[job - 1]
    duals, sums, count = strips[2 * job], strips[2 * job + 1], len(pairs) // 2
    if job > 0 or len(x) == 0:
        out[:] = 0.0
    elif mode == FORWARD:
        forward_x(x, n, sources, link, out)
    elif mode == ADJOINT:
        adjoint_x(v, n, sources, link, x)
    else:
        gram_x(x, v, n, sources, link, out)

    task, end = span(padded(n) // LANES * count, job, jobs)
    while task < end:
        top, start = task // count * LANES, task % count
        stop, at = min(count, start + end - task), task * LANES * padded(n)
        if mode != FORWARD:
            move_strip(v, duals, n, reach, top, mode == FORWARD)
        if mode != ADJOINT:
            clear_strip(sums, n, reach)
        _sweep_strip(mode, n, pairs, reach[3], top, start, stop, y, at, v, out, duals, sums)
        if mode != ADJOINT:
            move_strip(out, sums, n, reach, top, mode != ADJOINT)
        task += stop - start


@kernel
def add_rows(spare: Matrix, out: Vector) -> None:
    for job in range(len(spare)):
        for row in range(len(out)):
            out[row] += spare[job, row]
