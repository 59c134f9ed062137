"""The user's distributed vectors as the solver's shares, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pylops_mpi import DistributedArray, Partition, StackedDistributedArray

from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.layouts import UNKNOWN, usual_layout
from matfree_ipm.distributed.shares import Layout, Shares
from matfree_operators.stored.masks import refuse_mask


class Side(Shares):
    """The rows or the columns of an operator. The solver holds them scattered in any case.

    Its shares follow the operators where those state a layout, so that products move nothing.
    `layout`, in which the user gets vectors back, follows the vectors that the user gave.
    """

    def __init__(
        self, channel: Channel, dims: tuple[int, ...], stated: list[Layout], vectors: list[Any]
    ) -> None:
        dims = tuple(np.ravel(dims).tolist())  # MPIHalo's are arrays of one number
        given = [layout_of(it, channel) for it in vectors if isinstance(it, DistributedArray)]
        given = [it for it in given if it is None or sum(it) == math.prod(dims)]
        self.usual = usual_layout(dims, channel.ranks)
        super().__init__(channel, next((it for it in stated + given if it), self.usual))
        self.layout = next((it for it in given + stated if it != UNKNOWN), UNKNOWN)

    def share_of(self, value: Any, name: str) -> Any:
        """This rank's share of a distributed array, or of an ordinary one that every rank has."""
        if isinstance(value, DistributedArray):
            _require_size(math.prod(value.global_shape), self.size, name)
            if value.engine != "numpy":
                raise TypeError(f"{name} must be in the host's memory, not in {value.engine}'s")
            if value.axis != 0 and value.partition is Partition.SCATTER:
                raise ValueError(f"{name} must be scattered along axis 0: use its redistribute(0)")
            return self.take(value.local_array.ravel(), layout_of(value, self.channel))
        if isinstance(value, StackedDistributedArray):
            raise TypeError(f"{name} must be one DistributedArray, not a stack of them")
        refuse_mask(value, name)
        if np.ndim(value) == 0:
            return value
        _require_size(np.size(value), self.size, name)
        flat_list = isinstance(value, list | tuple) and np.ndim(value) == 1
        return (value if flat_list else np.ravel(value))[self.own]

    def array(self, share: NDArray[Any], layout: Layout) -> DistributedArray:
        """A distributed array that owns its memory."""
        held = self.give(share.ravel(), layout)
        self.channel.together()  # the constructor is a collective that no alarm reaches
        array = DistributedArray(
            self.size,
            base_comm=self.channel.comm,
            partition=Partition.BROADCAST if layout is None else Partition.SCATTER,
            local_shapes=layout and [(count,) for count in layout],
            dtype=held.dtype,
        )
        array.local_array[:] = held
        return array

    def for_user(self, share: NDArray[Any]) -> DistributedArray:
        return self.array(share, self.counts if self.layout == UNKNOWN else self.layout)


class Stack:
    """The rows or the columns of a stacked operator. A share joins the shares of all its sides."""

    def __init__(self, sides: Sequence[Side]) -> None:
        self.sides, self.channel = sides, sides[0].channel
        self.count, self.size = sum(it.count for it in sides), sum(it.size for it in sides)

    @property
    def own(self) -> Any:
        """Which entries of the whole vector this rank holds: a slice, unless it is stacked."""
        if len(self.sides) == 1:
            return self.sides[0].own
        starts = accumulate((side.size for side in self.sides), initial=0)
        spans = zip(self.sides, starts, strict=False)
        return np.concatenate([at + np.arange(it.own.start, it.own.stop) for it, at in spans])

    def share_of(self, value: Any, name: str) -> Any:
        if isinstance(value, StackedDistributedArray) or len(self.sides) > 1:
            return self._stacked_share(value, name)
        return self.sides[0].share_of(value, name)

    def for_user(self, share: NDArray[Any]) -> Any:
        parts = np.split(share, list(accumulate(side.count for side in self.sides))[:-1])
        arrays = [side.for_user(part) for side, part in zip(self.sides, parts, strict=True)]
        return StackedDistributedArray(arrays, self.channel.comm) if len(arrays) > 1 else arrays[0]

    def _stacked_share(self, value: Any, name: str) -> Any:
        if not isinstance(value, DistributedArray | StackedDistributedArray):
            refuse_mask(value, name)
            if np.ndim(value):
                _require_size(np.size(value), self.size, name)
            return np.ravel(value)[self.own] if np.ndim(value) else value
        if len(parts := pieces(value)) != len(self.sides):
            raise ValueError(
                f"{name} must be a StackedDistributedArray of {len(self.sides)} arrays, "
                f"one for each operator in the stack, but has {len(parts)}"
            )
        shares = (side.share_of(part, name) for side, part in zip(self.sides, parts, strict=True))
        return np.concatenate(list(shares))


def _require_size(size: int, needed: int, name: str) -> None:
    if size != needed:
        raise ValueError(f"{name} has {size} entries in all, but {needed} are needed")


def stack_of(
    channel: Channel, shapes: list[tuple[int, ...]], stated: list[list[Layout]], vectors: list[Any]
) -> Stack:
    """A side for each shape, with the layouts stated for it and its piece of each vector."""
    split = [parts for parts in map(pieces, vectors) if len(parts) == len(shapes)]
    own = ([parts[at] for parts in split] for at in range(len(shapes)))
    return Stack([Side(channel, *it) for it in zip(shapes, stated, own, strict=True)])


def pieces(value: Any) -> list[Any]:
    """The arrays of a stack, however nested. Anything else is its own only piece."""
    if isinstance(value, StackedDistributedArray):
        return [piece for part in value.distarrays for piece in pieces(part)]
    return [value]


def layout_of(array: DistributedArray, channel: Channel) -> Layout:
    counts = tuple(channel.everyones(array.local_array.size))
    return counts if array.partition is Partition.SCATTER else None
