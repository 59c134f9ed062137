"""A term of a distributed problem, as a term of the same kind on each rank's share of its rows.

That is exact for a sum over entries, or over groups that each lie on one rank. Any other term gets
all its rows on rank 0, while its operator and x stay divided.
"""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np

from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.composition import Grid, grid_of
from matfree_ipm.distributed.sides import Stack, pieces
from matfree_ipm.distributed.source import Source, rows_of
from matfree_ipm.distributed.stencils import gradient, identity
from matfree_ipm.terms import (
    L1,
    L2,
    L21,
    TV,
    EuclideanBall,
    Huber,
    L1Ball,
    Linf,
    Logistic,
    Poisson,
    Term,
)
from matfree_ipm.terms.term import DistributedTerm
from matfree_operators.arguments import switch
from matfree_operators.foreign.layout import checked_dims, is_distributed

_SUMS, _WHOLES = (L1, L2, Huber, Logistic, Poisson, L21, TV), (Linf, EuclideanBall, L1Ball)
_NOT_ARRAYS = "op", "radius", "dims", "isotropic", "axes"


def as_stated(term: Term | DistributedTerm) -> DistributedTerm:
    """A term with ordinary arguments, which every rank has whole, as those arguments again."""
    if isinstance(term, DistributedTerm):
        return term
    names = list(inspect.signature(type(term).__init__).parameters)[1:]
    arguments = {name: getattr(term, name, None) for name in names}
    if type(term) is L21:
        arguments |= {"groups": term.labels, "weight": term.slope, "axes": None}
    if type(term) is TV:
        arguments |= {"op": term.operand, "axes": None if term.is_plain else term.axes}
    if type(term) is Logistic:
        arguments["labels"] = term.signs
    return DistributedTerm(type(term), arguments, term.name)


def outline_of_term(term: DistributedTerm) -> tuple[Any, ...]:
    """What must be the same on every rank."""
    distributed = sorted(name for name, value in term.arguments.items() if is_distributed(value))
    return term.kind.__name__, *distributed, *map(term.arguments.get, ("radius", "isotropic"))


def grid_of_term(term: DistributedTerm, name: str, channel: Channel) -> Grid:
    """Empty for a term of x itself."""
    if term.kind not in (*_SUMS, *_WHOLES):
        raise TypeError(
            f"{name} is a {term.kind.__name__}, and a term of your own cannot be divided among "
            "ranks: it is not known which entries it ties together"
        )
    has_op = term.kind is TV and term.arguments["op"] is not None
    if has_op or term.arguments.get("axes") is not None:
        raise TypeError(
            f"{name} has {'an op' if has_op else 'axes'}, with which {term.kind.__name__} cannot "
            "be divided among ranks: use L21 with an operator and groups"
        )
    if term.kind is TV:
        return [[it] for it in gradient(checked_dims(term.arguments["dims"], "dims"), channel)]
    return grid_of(term.arguments["op"], term.name or f"{name}.op")


def share_of_term(term: DistributedTerm, grid: Grid, columns: Stack) -> Term:
    kind, channel = term.kind, columns.channel
    arrays = {key: value for key, value in term.arguments.items() if key not in _NOT_ARRAYS}
    rows = rows_of(grid, channel, [*arrays.values()]) if grid else columns
    grid = grid or _identity(columns)
    if kind is TV:
        return _share_of_tv(term, Source(grid, rows, columns))
    if kind in _WHOLES or (kind is L21 and _has_split_group(arrays["groups"], rows)):
        rows = rows_of(grid, channel, [], on_first=True)
    if kind is L21:
        arrays["weight"] = _weight_of_entries(arrays["weight"], arrays["groups"])
    own = {key: rows.share_of(it, f"the {key} of {kind.__name__}") for key, it in arrays.items()}
    if kind is L21 and np.ndim(own["weight"]):
        _, first = np.unique(own["groups"], return_index=True)
        if first.size == rows.count:  # then the weights would be read as those of the groups
            own["weight"] = np.asarray(own["weight"])[first]
    is_penalty = rows is columns and kind in (L1, L2) and not is_distributed(arrays["target"])
    is_penalty = is_penalty and not np.any(arrays["target"])
    share = kind(
        **term.arguments | own | {"op": None if is_penalty else Source(grid, rows, columns)}
    )
    share.name = term.name
    return share


def _share_of_tv(term: DistributedTerm, op: Source) -> Term:
    weight, points, axes = term.arguments["weight"], op.rows.sides[0], len(op.rows.sides)
    is_grouped = switch("isotropic", term.arguments["isotropic"]) and axes > 1
    name = "the weight of TV"
    is_ordinary = not is_distributed(weight)
    by_point = np.size(weight) == points.size if is_ordinary else len(pieces(weight)) == 1
    if is_grouped or by_point:
        weight = points.share_of(weight, name)
        weight = weight if is_grouped or not np.ndim(weight) else np.tile(weight, axes)
    else:
        weight = op.rows.share_of(weight, name)
    labels = np.tile(np.arange(points.count), axes)
    share = L21(weight, op, groups=labels) if is_grouped else L1(weight, op)
    share.counts_products = False
    return share


def _identity(columns: Stack) -> Grid:
    sides = columns.sides
    return [[identity(it) if it is other else None for other in sides] for it in sides]


def _has_split_group(groups: Any, rows: Stack) -> bool:
    own = np.unique(rows.share_of(groups, "the groups of L21"))
    everyones = np.concatenate(rows.channel.everyones(own))
    return bool(np.unique(everyones).size < everyones.size)


def _weight_of_entries(weight: Any, groups: Any) -> Any:
    if is_distributed(weight) or is_distributed(groups) or not np.ndim(weight):
        return weight
    return L21(weight, groups=groups).slope
