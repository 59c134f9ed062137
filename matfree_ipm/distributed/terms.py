"""A term of a distributed problem, as a term of the same kind on each rank's share of its rows.

That is exact for a sum over entries, or over groups that each lie on one rank. Any other term gets
all its rows on rank 0, while its operator and x stay divided.
"""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import pylops_mpi as pm

from matfree_ipm.distributed.channel import Channel
from matfree_ipm.distributed.composition import Grid, Identity
from matfree_ipm.distributed.shares import even_counts
from matfree_ipm.distributed.sides import Stack
from matfree_ipm.distributed.source import Source, rows_of
from matfree_ipm.terms import L1, L2, L21, TV, EuclideanBall, Huber, L1Ball, Linf, Poisson, Term
from matfree_ipm.terms.term import DistributedTerm
from matfree_operators.foreign.layout import checked_dims, is_distributed

_SUMS, _WHOLES = (L1, L2, Huber, Poisson, L21, TV), (Linf, EuclideanBall, L1Ball)


def as_stated(term: Term | DistributedTerm) -> DistributedTerm:
    """A term with ordinary arguments, which every rank has whole, as those arguments again."""
    if isinstance(term, DistributedTerm):
        return term
    names = list(inspect.signature(type(term).__init__).parameters)[1:]
    arguments = {name: getattr(term, name, None) for name in names}
    if type(term) is L21:
        arguments |= {"groups": term.labels, "weight": term.slope}
    return DistributedTerm(type(term), arguments, term.name)


def outline_of_term(term: DistributedTerm) -> tuple[Any, ...]:
    """What must be the same on every rank."""
    distributed = sorted(name for name, value in term.arguments.items() if is_distributed(value))
    return term.kind.__name__, *distributed, *map(term.arguments.get, ("radius", "isotropic"))


def on_operator(term: DistributedTerm, name: str, channel: Channel) -> DistributedTerm:
    """The term with an argument `op`, which total variation makes for itself."""
    if term.kind not in (*_SUMS, *_WHOLES):
        raise TypeError(
            f"{name} is a {term.kind.__name__}, and a term of your own cannot be divided among "
            "ranks: it is not known which entries it ties together"
        )
    if term.kind is not TV:
        return term
    weight, dims = term.arguments["weight"], checked_dims(term.arguments["dims"], "dims")
    if dims[0] < 2 * channel.ranks:
        raise ValueError("TV is divided along its first axis, which needs 2 points for each rank")
    if isinstance(weight, pm.DistributedArray):
        weight = pm.StackedDistributedArray([weight] * len(dims), channel.comm)
    elif not is_distributed(weight) and np.size(weight) == math.prod(dims):
        weight = np.tile(np.ravel(weight), len(dims))
    arguments = {"weight": weight, "op": _gradient(dims, channel), "target": 0}
    if not term.arguments["isotropic"] or len(dims) == 1:
        return replace(term, kind=L1, arguments=arguments)
    return replace(term, arguments=arguments)


def share_of_term(term: DistributedTerm, grid: Grid, columns: Stack) -> Term:
    """`grid` is empty for a term of x itself."""
    kind, channel = term.kind, columns.channel
    arrays = {key: value for key, value in term.arguments.items() if key not in ("op", "radius")}
    if grid:
        rows = rows_of(grid, channel, [*arrays.values()])
    else:
        rows, grid = columns, _identity(columns)
    if kind in _WHOLES or (kind is L21 and _has_split_group(arrays["groups"], rows)):
        rows = rows_of(grid, channel, [], on_first=True)
    if kind is L21:
        arrays["weight"] = _weight_of_entries(arrays["weight"], arrays["groups"])
    label = f"the {{}} of {kind.__name__}".format
    own = {key: rows.share_of(value, label(key)) for key, value in arrays.items()}
    if kind is TV:
        kind, own["groups"] = L21, np.tile(np.arange(rows.sides[0].count), len(rows.sides))
    if kind is L21 and np.ndim(own["weight"]):
        _, first = np.unique(own["groups"], return_index=True)
        if first.size == rows.count:  # then the weights would be read as those of the groups
            own["weight"] = np.asarray(own["weight"])[first]
    is_penalty = rows is columns and kind in (L1, L2) and not is_distributed(arrays["target"])
    is_penalty = is_penalty and not np.any(arrays["target"])
    own["op"] = None if is_penalty else Source(grid, rows, columns)
    try:
        share = kind(**term.arguments | own)
    except ValueError as error:
        where = f" of rank {channel.rank}'s share" * (" at index " in str(error))
        raise ValueError(f"{error}{where}") from None
    share.name = term.name
    return share


def _identity(columns: Stack) -> Grid:
    sides = columns.sides
    return [[Identity(it.size) if it is other else None for other in sides] for it in sides]


def _gradient(dims: tuple[int, ...], channel: Channel) -> Any:
    """MPIGradient's operator. That class would put its parts on COMM_WORLD."""
    own, comm = (even_counts(dims[0], channel.ranks)[channel.rank], *dims[1:]), channel.comm
    within = (pylops.FirstDerivative(own, axis, kind="forward") for axis in range(1, len(dims)))
    across = pm.MPIFirstDerivative(dims, kind="forward", base_comm=comm)
    return pm.MPIStackedVStack([across, *(pm.MPIBlockDiag([it], comm) for it in within)], comm)


def _has_split_group(groups: Any, rows: Stack) -> bool:
    own = np.unique(rows.share_of(groups, "the groups of L21"))
    everyones = np.concatenate(rows.channel.everyones(own))
    return bool(np.unique(everyones).size < everyones.size)


def _weight_of_entries(weight: Any, groups: Any) -> Any:
    if is_distributed(weight) or is_distributed(groups) or not np.ndim(weight):
        return weight
    return L21(weight, groups=groups).slope
