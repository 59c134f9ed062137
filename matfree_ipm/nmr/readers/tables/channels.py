"""Join the columns beside an axis into signals: real, complex, or magnitude and phase."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.record import complex_from
from matfree_ipm.nmr.readers.tables.column import Column, unclear
from matfree_ipm.nmr.readers.tables.vocabulary import Role, are_channels, without_channel
from matfree_ipm.nmr.readers.units import fold

_LONGEST_TURN = 6.3  # 2π, rounded up: radians neither start nor step further, wrapped or not
_UNNAMED = (Role.UNKNOWN, Role.SAMPLE, Role.SYMBOL, Role.TIME, Role.DELAY, Role.DEPTH)


@dataclass(frozen=True)
class Signal:
    """A column, and that of its imaginary part or its phase if it has one."""

    first: Column
    second: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.first] if self.second is None else [self.first, self.second]

    @property
    def name(self) -> str:
        text = self.first.label.text
        return text if self.second is None else without_channel(text)

    def numbers(self, rows: Any) -> Any:
        first = self.first.numbers(rows)
        if self.second is None:
            return first
        second = self.second.numbers(rows)
        if self.second.role is not Role.PHASE:
            return complex_from(first.real, second.real)
        return first * np.exp(1j * _radians(self.second, second.real))


def signals_in(columns: list[Column]) -> list[Signal]:
    """The signals among the columns that share an axis. Labelled ones exclude the others."""

    def having(*roles: Role) -> list[Column]:
        return [column for column in columns if column.role in roles and column.filled.any()]

    samples = list(filter(_may_be_signal, having(*_UNNAMED)))
    if imaginary := having(Role.IMAGINARY):
        return _paired(having(Role.REAL) or having(Role.SIGNAL) or samples, imaginary)
    if (phases := [c for c in having(Role.PHASE) if c.numeric]) and not having(Role.REAL):
        if magnitudes := having(Role.MAGNITUDE) or having(Role.SIGNAL) or samples:
            return _paired(magnitudes, phases)
        samples = phases  # such as "oil phase" and "water phase"
    if named := having(Role.REAL) or having(Role.SIGNAL) or having(Role.MAGNITUDE):
        after = {column.index + 1 for column in named}
        bare = [c for c in samples if not c.label.text and c.index in after and c.filled.all()]
        named += bare + [column for column in samples if column.role is Role.SAMPLE]
        samples = sorted(named, key=lambda column: column.index)
    labels = [column.label.text for column in samples]
    channels = are_channels(*labels) if len(labels) == 2 else False
    if channels is None or (len(labels) > 1 and not all(labels)):
        cause = f"{samples[0]} and {samples[1]} may be two samples or the parts of a complex signal"
        raise unclear(samples[0].table, cause, "time", "real", "imag")
    return [Signal(*samples)] if channels else [Signal(column) for column in samples]


def _may_be_signal(column: Column) -> bool:
    """Not a constant, a count or a straight line, nor a temperature under its letter."""
    straight = column.finite.size > 3 and not np.diff(column.finite, 2).any()
    return column.varies and not (straight or column.counts or column.label.text == "T")


def _paired(firsts: list[Column], seconds: list[Column]) -> list[Signal]:
    if len(firsts) != len(seconds):
        column = seconds[-1]
        partner = "magnitude" if column.role is Role.PHASE else "real part"
        raise ValueError(
            f"{column.table.where(0)}: there are {len(seconds)} like {column}, and "
            f"{len(firsts)} for the {partner}; each needs its partner"
        )
    return [Signal(*pair) for pair in zip(firsts, seconds, strict=True)]


def _radians(column: Column, phase: Any) -> Any:
    label = fold(" ".join((column.label.text, *column.label.below)))
    if re.search(r"°|deg|grad|град|(?<!弧)度", label):
        return np.radians(phase)
    if re.search(r"rad|рад|弧度", label):
        return phase
    if np.abs(np.diff(phase, prepend=0)).max(initial=0) > _LONGEST_TURN:
        return np.radians(phase)
    cause = f"{column} may be in degrees or in radians"
    raise unclear(column.table, cause, "time", "magnitude", "phase (deg)")
