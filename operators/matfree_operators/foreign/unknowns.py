"""Named blocks of one vector of unknowns."""

from __future__ import annotations

import math
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matfree_operators.algebra.compose import hstack, zero
from matfree_operators.algebra.elementary import Identity
from matfree_operators.foreign.layout import checked_dims, require_same_dims
from matfree_operators.stored.masks import refuse_mask


class Unknowns:
    """Named arrays that make up one flat vector of unknowns, in the order given.

    For `x = Unknowns(u=(n, n), w=(2, n, n))`, `x.u` is the PyLops operator that picks the block u
    from that vector, with the block's shape as its `dimsd`. Build the problem's operators from
    these, as in `pylops.Gradient((n, n), kind="forward") @ x.u - x.w`.

    Parameters
    ----------
    **shapes : int or tuple of int
        The shape of each block.

    Attributes
    ----------
    shapes : dict
        The shape of each block, by name.
    spans : dict
        The slice of the vector that each block takes.
    size : int
        The length of the vector.
    """

    def __init__(self, /, **shapes: Any) -> None:
        if not shapes:
            raise ValueError("Unknowns needs at least one block, as in Unknowns(u=(64, 64))")
        self.shapes = {key: checked_dims(it, f"the shape of {key}") for key, it in shapes.items()}
        ends = list(accumulate(map(math.prod, self.shapes.values()), initial=0))
        self.spans = {key: slice(*it) for key, it in zip(shapes, pairwise(ends), strict=True)}
        self.size = ends[-1]
        if taken := shapes.keys() & dir(self):
            raise ValueError(f"a block cannot be called {min(taken)!r}, which Unknowns itself uses")

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("shapes", ()):
            raise AttributeError(self._no_block(name))
        from matfree_operators.foreign.pylops.export import PylopsOperator  # it loads PyLops

        sizes = {key: math.prod(shape) for key, shape in self.shapes.items()}
        rows = sizes[name]
        parts = [Identity(rows) if key == name else zero(rows, n) for key, n in sizes.items()]
        block = PylopsOperator(hstack(parts), dimsd=self.shapes[name])
        block.unknowns = self
        return block

    def split(self, x: Any) -> dict[str, NDArray[Any]]:
        """Return the blocks of a vector such as `result.x` by name, as views in their shapes.

        Further axes, such as that of several right-hand sides, stay at the end.
        """
        array = np.asanyarray(x)
        if array.shape[:1] != (self.size,):
            raise ValueError(
                f"split needs the {self.size} entries of {self}, not shape {array.shape}"
            )
        return {
            key: array[span].reshape(*self.shapes[key], *array.shape[1:])
            for key, span in self.spans.items()
        }

    def join(self, /, **blocks: Any) -> NDArray[Any]:
        """Return one vector from a scalar or array for each block: bounds, weights or a start."""
        if unknown := blocks.keys() - self.shapes.keys():
            raise ValueError(self._no_block(min(unknown)))
        if missing := [key for key in self.shapes if key not in blocks]:
            raise ValueError(f"join needs a value for every block, but lacks {', '.join(missing)}")
        return np.concatenate([self._flat(key, blocks[key]) for key in self.shapes])

    def __repr__(self) -> str:
        return f"Unknowns({', '.join(f'{key}={it}' for key, it in self.shapes.items())})"

    def _flat(self, name: str, value: Any) -> NDArray[Any]:
        refuse_mask(value, f"the block {name}")
        array, shape = np.asarray(value), self.shapes[name]
        if array.dtype.kind not in "biufc":
            raise TypeError(f"the block {name} must be numbers, not {value!r:.60}")
        if array.shape not in ((), shape, (math.prod(shape),)):
            raise ValueError(f"the block {name} has shape {shape}, but its value has {array.shape}")
        return np.broadcast_to(array.ravel(), math.prod(shape)).astype(np.result_type(array, float))

    def _no_block(self, name: str) -> str:
        return (
            f"there is no block {name!r}: the blocks are {', '.join(vars(self).get('shapes', ()))}"
        )


def is_block(source: Any) -> bool:
    """Whether this operator only picks a block, as `x.u` does."""
    return isinstance(getattr(source, "unknowns", None), Unknowns)


def unknowns_in(source: Any) -> list[Unknowns]:
    """Those of all blocks that a composition of PyLops operators applies to its input."""
    if is_block(source):
        return [source.unknowns]
    held = getattr(source, "__dict__", {})
    lists = (it for it in (held.get("args"), held.get("ops")) if isinstance(it, list | tuple))
    parts = [held.get("Op"), *(part for parts in lists for part in parts)]
    found = (it for part in parts if hasattr(part, "matvec") for it in unknowns_in(part))
    applied = [it for it in found if it.size == source.shape[1]]
    if applied:
        _require_matching_parts(source)
    return applied


def _require_matching_parts(source: Any) -> None:
    """PyLops compares only sizes, so it would take a block with its axes in the wrong order."""
    kind = type(source).__name__
    if kind in ("_SumLinearOperator", "_ProductLinearOperator"):
        left, right = source.args
        if kind == "_SumLinearOperator":
            shapes = {"one side of a sum of blocks": left.dimsd, "the other": right.dimsd}
        else:
            shapes = {f"the input of {type(left).__name__}": left.dims, "its operand": right.dimsd}
        plain = {key: tuple(map(int, it)) for key, it in shapes.items()}
        require_same_dims(plain, array="one array")
