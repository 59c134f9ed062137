"""A problem stated with the operators and arrays of pylops-mpi."""

from __future__ import annotations

import dataclasses
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

from matfree_ipm.distributed.agreement import agreed_settings, require_same, solve_share
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.layouts import row_blocks, stated_layouts
from matfree_ipm.distributed.sides import Rows, Side, pieces
from matfree_ipm.distributed.source import Source
from matfree_ipm.model.problem import Problem, Shared
from matfree_ipm.model.result import Certificate, Interrupted, Result, State
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime import vectors
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import is_distributed

_COLUMN_VECTORS = ("c", "l1", "l2", "lower", "upper")
_ROW_VECTORS = {"A": ("b", "row_lower", "row_upper"), "C": ("d",), "Q": ()}
Point = TypeVar("Point", Result, State, Certificate)


class DistributedProblem(Shared):
    """What `Problem` becomes when an argument is distributed. Every rank must state and solve it.

    Its vectors, operators and `shape` are this rank's share, and `columns.own` is the slice of x
    that this is.
    """

    def __init__(self, **given: Any) -> None:
        self._given = given
        # Composed operators claim COMM_WORLD, whatever their parts use.
        comms = [value.base_comm for value in given.values() if is_distributed(value)]
        self._channel = Channel.of(next((c for c in comms if c != MPI.COMM_WORLD), comms[0]))
        with self._channel.failing_together():
            require_same(_outline(given), self._channel)
            local = given | self._divide(given)
            try:
                super().__init__(**local)
            except ValueError as error:
                where = f" of rank {self._channel.rank}'s share" * (" at index " in str(error))
                raise ValueError(f"{error}{where}") from None

    def replace(self, **changes: Any) -> Problem:
        sides = {"b"} if changes.keys() & {"row_lower", "row_upper"} else set()
        sides |= {"row_lower", "row_upper"} if "b" in changes else set()
        return Problem(**{k: v for k, v in self._given.items() if k not in sides} | changes)

    def weigh_fit(self, weights: Any) -> None:
        with self._channel.failing_together():
            weights = vectors.weights(self.C.rows.share_of(weights, "weights"), "weights")
            root = np.sqrt(vectors.flat(weights, "weights", self.d.shape, "d"))
            self.C, self.d = dataclasses.replace(self.C, row_scales=root), root * self.d

    def solve(self, settings: dict[str, Any]) -> Result:
        with self._channel.failing_together():
            agreed = self._on_shares(agreed_settings(settings, self._channel))
            try:
                return self._for_user(solve_share(self, agreed, self._channel))
            except (Interrupted, OperatorError) as error:
                error.result = error.result and self._for_user(error.result)
                raise

    def __repr__(self) -> str:
        rows, ranks = self.A.rows.size if self.A else 0, self._channel.ranks
        return f"<Problem: {rows} rows, {self.columns.size} unknowns, on {ranks} ranks>"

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
        self.columns = Side(self._channel, shapes[0], stated, list(own.values()))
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
            return Side(self._channel, block.dimsd, [stated_layouts(block)[0]], own)

        return Rows([side(at, block) for at, block in enumerate(stack)])

    def _square(self, stack: list[Any]) -> Rows:
        if len(stack) > 1 or stack[0].shape[0] != self.columns.size:
            raise ValueError(f"Q must be square, but has shape {self._given['Q'].shape}")
        return Rows([self.columns])

    def _on_shares(self, settings: Settings) -> Settings:
        """The settings with a warm start and a callback that speak of shares."""
        if (start := settings.warm_start) is not None:
            x, y = getattr(start, "x", start), getattr(start, "y", None)
            y = self.A.rows.share_of(y, "warm_start.y") if self.A else None
            x = self.columns.share_of(x, "warm_start")
            is_result = isinstance(start, Result)  # whose subgradients are this rank's already
            start = dataclasses.replace(start, x=x, y=y) if is_result else SimpleNamespace(x=x, y=y)
        callback = settings.callback or (lambda state: False)
        wanted = any(self._channel.everyones(settings.callback is not None))
        on_all_ranks = (lambda state: callback(self._for_user(state))) if wanted else None
        return dataclasses.replace(settings, warm_start=start, callback=on_all_ranks)

    def _for_user(self, point: Point) -> Point:
        changes: dict[str, Any] = {}
        for name, side in (("x", self.columns), ("y", self.A and self.A.rows), ("z", self.columns)):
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
