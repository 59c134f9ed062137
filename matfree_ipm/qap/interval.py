"""The answers: an interval that holds an instance's optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass

from matfree_ipm.model.presentation import Summarized
from matfree_ipm.model.result import Result, Status
from matfree_ipm.qap.instance import Instance
from matfree_operators.base import Indices, Matrix

PROOF = "Proved optimal: the rounded bound meets the cost of the permutation."


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Summarized):
    status: Status
    lower_bound: float
    rounded_bound: int | None
    upper_bound: float
    permutation: Indices
    assignment_bounds: Matrix

    def _summary(self) -> dict[str, object]:
        names = "status", "lower_bound", "rounded_bound", "upper_bound", "gap", "permutation"
        return {name: getattr(self, name) for name in names}

    @property
    def proved_optimal(self) -> bool:
        """Whether the bounds meet, so that no permutation costs less than this one."""
        return self.gap == 0

    @property
    def gap(self) -> float:
        """The upper bound less the lower, relative to the larger. Zero proves the permutation."""
        lower = self.lower_bound if self.rounded_bound is None else self.rounded_bound
        return relative_gap(lower, self.upper_bound)


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Interval):
    """An interval that holds the least cost of any permutation, whatever the status.

    Attributes
    ----------
    status : Status
        How the solve of the relaxation ended, or `optimal` if a proof stopped it.
    lower_bound : float
        No permutation costs less.
    rounded_bound : int or None
        The lower bound rounded up. None unless all the data are integers.
    upper_bound : float
        The cost of `permutation`.
    permutation : array of int
        The location of each facility, counting from 0.
    assignment_bounds : n × n array
        No permutation that puts facility i at location j costs less than entry (i, j).
    result : Result
        The solve of the relaxation, for the facilities and locations that are not fixed.
    """

    result: Result


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Interval):
    """The answer of branch and bound. It has the fields of a `Bound`, with these for `result`.

    Its `status` is `optimal` once no node is left. Its `assignment_bounds` are those of the root.

    Attributes
    ----------
    nodes : int
        The subproblems that were examined, those before a checkpoint included.
    seconds : float
        The time of this call.
    message : str
        How it ended, and what to try if that is no proof.
    """

    nodes: int
    seconds: float
    message: str

    def _summary(self) -> dict[str, object]:
        return {**super()._summary(), "nodes": self.nodes, "message": self.message}


def relative_gap(lower: float, upper: float) -> float:
    return 0.0 if lower == upper else (upper - lower) / max(abs(upper), abs(lower))


def rounded_up(lower: float, instance: Instance) -> int | None:
    return math.ceil(lower) if instance.is_integral else None
