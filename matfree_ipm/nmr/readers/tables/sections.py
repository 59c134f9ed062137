"""Divide a table's columns among its axes, for tables that repeat the time for each sample."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import dropwhile
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.tables.column import Column, unclear
from matfree_ipm.nmr.readers.tables.vocabulary import Role
from matfree_ipm.nmr.readers.units import UNITS

_BESIDE_SIGNALS = (Role.INDEX, Role.OTHER, Role.ERROR, Role.SKIPPED)
_ROUNDING = 0.01  # of times that were printed with few digits


@dataclass(frozen=True)
class Section:
    """An axis and the other columns that belong to it."""

    axis: Column
    columns: list[Column]


def sections_of(axes: list[Column], columns: list[Column]) -> list[Section]:
    """A section for each axis that has a signal after it, or before it if the table ends in one."""

    def is_signal(column: Column) -> bool:
        return column not in axes and column.varies and column.role not in _BESIDE_SIGNALS

    backwards = [c for c in columns if c in axes or is_signal(c)][-1:] == axes[-1:]
    parts: list[list[Column]] = [[]]
    for column in columns[::-1] if backwards else columns:
        if column in axes and any(map(is_signal, dropwhile(lambda c: c not in axes, parts[-1]))):
            parts.append([])
        parts[-1].append(column)
    if len(parts) > 1 and not any(map(is_signal, parts[-1])):
        parts[-2:] = [parts[-2] + parts[-1]]
    if backwards:
        parts = [part[::-1] for part in parts[::-1]]
    sections = []
    for part in parts:
        axis = _axis_among([column for column in part if column in axes])
        sections.append(Section(axis, [column for column in part if column is not axis]))
    return sections


def _axis_among(axes: list[Column]) -> Column:
    """The time that changes from row to row. Several must be the same, perhaps in other units."""
    changing = [c for c in axes if np.count_nonzero(np.diff(c.finite)) > c.finite.size / 2] or axes
    axis = max(changing, key=lambda column: bool(column.units))
    for other in changing:
        if not np.allclose(_in_si(other), _in_si(axis), _ROUNDING, 0, equal_nan=True):
            cause = f"both {axis} and {other} may be the axis"
            raise unclear(axis.table, cause, "skip", "time", "signal")
    return axis


def _in_si(axis: Column) -> Any:
    return axis.values * UNITS[min(axis.units, default="s")]
