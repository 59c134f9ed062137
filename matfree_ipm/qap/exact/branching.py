"""The work on one node: bound it, look for a better permutation in it, and split it."""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.exact.tree import Node, Tree
from matfree_ipm.qap.instance import Cells
from matfree_ipm.qap.reduction import usable, with_fixed
from matfree_ipm.qap.sdp.subproblem import Subproblem, with_cell
from matfree_ipm.qap.search import Search
from matfree_ipm.qap.symmetry import orbits
from matfree_operators.base import Indices, Matrix

# With this share of its cells ruled out, the children of a node get further than more steps.
MOSTLY = 0.6


def work(tree: Tree, seed: int) -> None:
    """The loop of one thread."""
    try:
        search = Search(tree.instance, seed)
        while node := tree.take():
            if (children := _children(node, tree, search)) is not None:
                tree.finish(node, children)
    finally:
        tree.halt()


def _children(node: Node, tree: Tree, search: Search) -> list[Node] | None:
    """None if the search was halted first."""
    if node.bound > tree.cutoff() or not (allowed := usable(node.allowed)).any():
        return []
    if allowed.sum() == len(allowed):
        tree.offer(allowed.argmax(axis=1))
        return []
    part, node.parent = Subproblem(tree.instance, allowed, node.parent), None
    if np.array_equal(allowed, tree.instance.allowed):
        tree.root_bounds = part.bounds
    for _ in part.steps(tree.target):
        node.bound = max(node.bound, part.bound)
        if tree.is_halted:
            return None
        if (part.bounds[allowed] > tree.cutoff()).mean() > MOSTLY:
            break
    node.bound = max(node.bound, part.bound)
    if node.bound > tree.cutoff():
        return []
    shares = allowed.astype(float)
    shares[part.reduction.free] = part.lifted.on_grid(part.splitting.shares)
    search.near(shares)
    tree.offer(search.permutation)
    return _split(node, part, tree, usable(allowed & ~(part.bounds > tree.cutoff())), shares)


def _split(node: Node, part: Subproblem, tree: Tree, left: Cells, shares: Matrix) -> list[Node]:
    """A child for each place of one facility, or for each facility in one place.

    The line is that with the fewest children for its weight on the diagonal of the dual matrix,
    which measures how fast the bound rises when a cell is taken.
    """
    free, parent, n = part.reduction.free, part.as_parent(), part.lifted.n
    # A cell that was ruled out holds nothing better, nor does its image. So only what is fixed
    # can break a symmetry.
    facilities, locations = orbits(with_fixed(tree.instance, part.reduction.fixed).instance)
    in_rows, in_columns = _distinct(left[free], locations), _distinct(left[free].T, facilities)
    weights = part.lifted.on_grid(np.square(part.splitting.dual().root).sum(axis=1)) * left[free]
    counts = np.concatenate([in_rows, in_columns]).sum(axis=1)
    worth = np.concatenate([weights, weights.T]).sum(axis=1) / np.maximum(counts, 1)
    line = np.lexsort((counts, -worth, np.minimum(counts, 2)))[0]
    chosen, is_line = np.zeros(left.shape, bool), np.arange(n) == line % n
    chosen[free] = in_rows & is_line[:, None] if line < n else in_columns.T & is_line
    cells = sorted(map(tuple, np.argwhere(chosen)), key=lambda cell: shares[cell])
    return [Node(with_cell(left, *it), max(node.bound, part.bounds[it]), parent) for it in cells]


def _distinct(left: Cells, first: Indices) -> Cells:
    """In each row, the first cell of each orbit that has lost none."""
    lost = ~left @ (first[:, None] == np.arange(len(first)))
    return np.asarray(left & ~lost & (first == np.arange(len(first))))
