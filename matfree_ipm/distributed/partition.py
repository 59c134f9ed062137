"""The arguments of a problem, given with pylops-mpi, as one share for each rank."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np

from matfree_ipm.distributed.agreement import agreed_settings, require_same
from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.composition import (
    Grid,
    column_blocks,
    communicator,
    grid_of,
    row_blocks,
)
from matfree_ipm.distributed.layouts import stated_layouts
from matfree_ipm.distributed.sides import Stack, pieces, stack_of
from matfree_ipm.distributed.source import Source, rows_of
from matfree_ipm.distributed.space import DistributedSpace
from matfree_ipm.distributed.terms import as_stated, grid_of_term, outline_of_term, share_of_term
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms import TV
from matfree_ipm.terms.term import DistributedTerm
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import checked_dims, is_distributed, require_same_dims

_COLUMN_VECTORS = ("c", "l1", "l2", "lower", "upper")
_ROW_VECTORS = {"A": ("b", "row_lower", "row_upper"), "C": ("d", "weights"), "Q": ()}


class Partition:
    """`shares` are this rank's vectors, and operators between such vectors.

    With those and a space whose reductions span the ranks, the solver runs as in one process.
    """

    def __init__(self, given: dict[str, Any]) -> None:
        self._given = given = {key: value for key, value in given.items() if value is not None}
        self._terms = [as_stated(term) for term in given["terms"]]
        arguments = [*given.values(), *(v for it in self._terms for v in it.arguments.values())]
        self.channel = Channel.of(communicator(arguments))
        with self.stating():
            require_same(_outline(given, self._terms), self.channel)
            self.shares = self._divide(given)
        self._of_A: Stack | None = self.shares["A"].rows if "A" in self.shares else None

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
        """This rank's share of each operator, vector and term."""
        channel, terms = self.channel, self._terms
        names = [f"terms[{k}]" for k in range(len(terms))]
        of_terms = [grid_of_term(*it, channel) for it in zip(terms, names, strict=True)]
        grids = {key: grid_of(given[key], key) for key in _ROW_VECTORS if key in given}
        own = {key: given[key] for key in _COLUMN_VECTORS if key in given}
        named = [*grids.items(), *zip(names, of_terms, strict=True)]
        of_x = [term for term, grid in zip(terms, of_terms, strict=True) if not grid]
        vectors = [*own.values(), *(value for it in of_x for value in it.arguments.values())]
        self.columns = self._columns([it for it in named if it[1]], vectors)
        self._check_dims(dict(named), dict(zip(names, terms, strict=True)))
        local = {key: self.columns.share_of(value, key) for key, value in own.items()}
        for key, grid in grids.items():
            sides = {name: given[name] for name in _ROW_VECTORS[key] if name in given}
            rows = self._square(grid) if key == "Q" else rows_of(grid, channel, [*sides.values()])
            local[key] = Source(grid, rows, self.columns)
            local |= {name: rows.share_of(value, name) for name, value in sides.items()}
        local["terms"] = tuple(
            share_of_term(term, grid, self.columns)
            for term, grid in zip(terms, of_terms, strict=True)
        )
        return local

    def _columns(self, grids: list[tuple[str, Grid]], vectors: list[Any]) -> Stack:
        lines = {name: column_blocks(grid) for name, grid in grids}
        widths = {name: [line[0].shape[1] for line in it] for name, it in lines.items()}
        if len({tuple(it) for it in widths.values()}) > 1:
            told = (f"{name} has {' + '.join(map(str, it))}" for name, it in widths.items())
            raise ValueError(
                f"the operators must have equally many columns, but {' and '.join(told)}"
            )
        by_side = [[*chain(*parts)] for parts in zip(*lines.values(), strict=True)]
        arrays = [pieces(it) for it in vectors if is_distributed(it)]
        if not by_side and not arrays:
            raise ValueError("distributed rows need a distributed operator A or C")
        shapes = [it[0].dims for it in by_side] or [it.global_shape for it in arrays[0]]
        stated = [[stated_layouts(op)[1] for op in it] for it in by_side] or [[] for _ in shapes]
        return stack_of(self.channel, shapes, stated, vectors)

    def _check_dims(self, grids: dict[str, Grid], terms: dict[str, DistributedTerm]) -> None:
        """Unless x is a stack of arrays."""
        if len(self.columns.sides) == 1:
            pictures = {
                name: checked_dims(term.arguments["dims"], "dims")
                for name, term in terms.items()
                if term.kind is TV
            }
            dims = {name: column_blocks(grid)[0][0].dims for name, grid in grids.items() if grid}
            require_same_dims(dims | pictures, pictures)

    def _square(self, grid: Grid) -> Stack:
        heights = [line[0].shape[0] for line in row_blocks(grid)]
        if heights != [side.size for side in self.columns.sides]:
            raise ValueError(f"Q must be square, but has shape {self._given['Q'].shape}")
        return self.columns

    def _on_shares(self, settings: Any) -> Any:
        """The settings with a warm start and a callback that take this rank's shares."""
        if (start := settings.warm_start) is not None:
            x, y = getattr(start, "x", start), getattr(start, "y", None)
            y = self._of_A.share_of(y, "warm_start.y") if self._of_A else None
            x = self.columns.share_of(x, "warm_start")
            # The subgradients in a result are this rank's already.
            is_result = dataclasses.is_dataclass(start)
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


def _outline(given: dict[str, Any], terms: list[DistributedTerm]) -> dict[str, Any]:
    """What decides a rank's collectives, or is added to the objective once."""
    outline: dict[str, Any] = {
        "the set of distributed arguments": sorted(k for k in given if is_distributed(given[k])),
        "the presence of separable": given.get("separable") is not None,
        "the list of terms": [outline_of_term(term) for term in terms],
    }
    defaults = {"maximize": False, "domain": "real", "offset": 0}
    return outline | {key: np.ravel(given.get(key, it)).tolist() for key, it in defaults.items()}
