"""The arguments of a problem, given with pylops-mpi, as one share for each rank."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

from matfree_ipm.distributed.agreement import agreed_settings, require_same
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.layouts import row_blocks, stated_layouts
from matfree_ipm.distributed.sides import Rows, Side, pieces
from matfree_ipm.distributed.source import Source
from matfree_ipm.distributed.space import DistributedSpace
from matfree_ipm.runtime.space import Space
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import is_distributed

_COLUMN_VECTORS = ("c", "l1", "l2", "lower", "upper")
_ROW_VECTORS = {"A": ("b", "row_lower", "row_upper"), "C": ("d", "weights"), "Q": ()}


class Partition:
    """`shares` are this rank's vectors, and operators between such vectors.

    With those and a space whose reductions span the ranks, the solver runs as in one process.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = given = {key: value for key, value in given.items() if value is not None}
        # Composed operators claim COMM_WORLD, whatever their parts use.
        comms = [value.base_comm for value in given.values() if is_distributed(value)]
        self.channel = Channel.of(next((c for c in comms if c != MPI.COMM_WORLD), comms[0]))
        with self.channel.failing_together():
            require_same(_outline(given), self.channel)
            if given.get("terms"):
                raise ValueError('a distributed problem takes no terms, no D, and only loss="l2"')
            self.shares = self._divide(given)
        self._of_A: Rows | None = self.shares["A"].rows if "A" in self.shares else None

    @contextmanager
    def stating(self) -> Iterator[None]:
        """For the checks of the shares: an error on one rank is raised on all, and names it."""
        with self.channel.failing_together():
            try:
                yield
            except ValueError as error:
                where = f" of rank {self.channel.rank}'s share" * (" at index " in str(error))
                raise ValueError(f"{error}{where}") from None

    def changed(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The arguments as they were given, with some replaced."""
        sides = {"b"} if changes.keys() & {"row_lower", "row_upper"} else set()
        sides |= {"row_lower", "row_upper"} if "b" in changes else set()
        return {key: value for key, value in self._given.items() if key not in sides} | changes

    def solve(self, solve_share: Callable[[Any, Space], Any], settings: Any) -> Any:
        """The result of `solve_share(settings, space)`, with distributed vectors in and out."""
        agreed = self._on_shares(agreed_settings(settings, self.channel))
        try:
            return self._for_user(solve_share(agreed, DistributedSpace(self.channel, agreed.seed)))
        except (KeyboardInterrupt, OperatorError) as error:
            if best := getattr(error, "result", None):
                vars(error)["result"] = self._for_user(best)
            raise

    def __str__(self) -> str:
        rows = self._of_A.size if self._of_A else 0
        return f"{rows} rows, {self.columns.size} unknowns, on {self.channel.ranks} ranks"

    def _divide(self, given: dict[str, Any]) -> dict[str, Any]:
        """This rank's share of each operator and vector."""
        operators = {key: given[key] for key in _ROW_VECTORS if given.get(key) is not None}
        blocks = {key: row_blocks(op, key) for key, op in operators.items()}
        every = [block for stack in blocks.values() for block in stack]
        own = {key: given[key] for key in _COLUMN_VECTORS if key in given}
        shapes = [block.dims for block in every]
        shapes += [v.global_shape for v in own.values() if isinstance(v, DistributedArray)]
        if not shapes:
            raise ValueError("distributed rows need a distributed operator A or C")
        if len({op.shape[1] for op in operators.values()}) > 1:
            told = " and ".join(f"{key} has shape {op.shape}" for key, op in operators.items())
            raise ValueError(f"the operators must have equally many columns, but {told}")
        stated = [stated_layouts(block)[1] for block in every]
        self.columns = Side(self.channel, shapes[0], stated, list(own.values()))
        local = {key: self.columns.share_of(value, key) for key, value in own.items()}
        for key, stack in blocks.items():
            sides = {name: given[name] for name in _ROW_VECTORS[key] if name in given}
            rows = self._square(stack) if key == "Q" else self._rows(stack, list(sides.values()))
            local[key] = Source(stack, rows, self.columns)
            local |= {name: rows.share_of(value, name) for name, value in sides.items()}
        return local

    def _rows(self, stack: list[Any], sides: list[Any]) -> Rows:
        def side(at: int, block: Any) -> Side:
            own = [parts[at] for parts in map(pieces, sides) if len(parts) == len(stack)]
            return Side(self.channel, block.dimsd, [stated_layouts(block)[0]], own)

        return Rows([side(at, block) for at, block in enumerate(stack)])

    def _square(self, stack: list[Any]) -> Rows:
        if len(stack) > 1 or stack[0].shape[0] != self.columns.size:
            raise ValueError(f"Q must be square, but has shape {self._given['Q'].shape}")
        return Rows([self.columns])

    def _on_shares(self, settings: Any) -> Any:
        """The settings with a warm start and a callback that speak of shares."""
        if (start := settings.warm_start) is not None:
            x, y = getattr(start, "x", start), getattr(start, "y", None)
            y = self._of_A.share_of(y, "warm_start.y") if self._of_A else None
            x = self.columns.share_of(x, "warm_start")
            is_result = dataclasses.is_dataclass(
                start
            )  # whose subgradients are this rank's already
            start = dataclasses.replace(start, x=x, y=y) if is_result else SimpleNamespace(x=x, y=y)
        callback = settings.callback or (lambda state: False)
        wanted = any(self.channel.everyones(settings.callback is not None))
        on_all_ranks = (lambda state: callback(self._for_user(state))) if wanted else None
        return dataclasses.replace(settings, warm_start=start, callback=on_all_ranks)

    def _for_user(self, point: Any) -> Any:
        """A result, a state or a certificate, with distributed vectors."""
        changes: dict[str, Any] = {}
        for name, side in (("x", self.columns), ("y", self._of_A), ("z", self.columns)):
            if side and (share := getattr(point, name, None)) is not None:
                changes[name] = side.for_user(share)
        if (ray := getattr(point, "certificate", None)) is not None:
            changes["certificate"] = self._for_user(ray)
        return dataclasses.replace(point, **changes)


def _outline(given: dict[str, Any]) -> dict[str, Any]:
    """What decides a rank's collectives, or is added to the objective once."""
    outline: dict[str, Any] = {
        "the set of distributed arguments": sorted(k for k in given if is_distributed(given[k])),
        "the presence of separable": given.get("separable") is not None,
    }
    defaults = {"maximize": False, "domain": "real", "offset": 0}
    return outline | {key: np.ravel(given.get(key, it)).tolist() for key, it in defaults.items()}
