"""Decays by depth in a table: a row for each depth, a column for each, or a row for each echo."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr.readers.limits import require_size
from matfree_ipm.nmr.readers.record import Recording
from matfree_ipm.nmr.readers.tables.channels import Signal, signals_in
from matfree_ipm.nmr.readers.tables.column import (
    Column,
    columns_of,
    quantities,
    unclear,
    unused_notes,
)
from matfree_ipm.nmr.readers.tables.labels import unit_in_title
from matfree_ipm.nmr.readers.tables.long_form import find_runs
from matfree_ipm.nmr.readers.tables.notation import is_missing, is_number, split_unit
from matfree_ipm.nmr.readers.tables.roles import labelled_axes, unit_of
from matfree_ipm.nmr.readers.tables.table import NumberTable
from matfree_ipm.nmr.readers.tables.vocabulary import Role, role_of
from matfree_ipm.nmr.readers.units import unit_in_label, words

_NO_DECAYS = (Role.DEPTH, Role.INDEX, Role.SKIPPED)
_NULLS = (-999.25, -9999.25)  # as well logs mark a missing value
_WHOLE_NULLS = (-999, -9999)  # these could be an echo, so they count only in a row of them
_DECLARED_NULL = re.compile(r"^\s*NULL\s*\.\s+(-?\d+(?:\.\d*)?)\s*:", re.MULTILINE)  # in a LAS file
_NUMBER_IN_LABEL = re.compile(r"(.*?)((?<!\w)-)?(\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?)(\D*)")


class Depths(NamedTuple):
    """A record whose signal has a row for each depth, the depths, and their heading."""

    record: Recording
    labels: Any = None
    label: str = ""


def read_depths(table: NumberTable, names: Sequence[str], has_axis: bool) -> Depths:
    """`names` label the first columns, and `has_axis` says that the caller gives the times."""
    for null in _DECLARED_NULL.findall("\n".join(table.header_texts)):
        table.grid[table.grid == float(null)] = _NULLS[0]
    columns = columns_of(table, names)
    depths = [c for c in columns if Role.DEPTH in map(role_of, words(c.label.text))]
    depths = [c for c in depths if not _NUMBER_IN_LABEL.fullmatch(c.label.text)]
    series = _series(columns)
    axes = labelled_axes([c for c in columns if c not in depths and c not in series])
    timed = any(unit_in_label(_parts(column)[2]) for column in series)
    if axes and not timed and not (depths and len(series) > 1):
        found, used = _by_echo(axes[0], depths, columns)
    else:
        found, used = _by_row(table, series, depths, columns, has_axis)
    notes = unused_notes([column for column in columns if column not in used])
    found.record.notes[:0] = table.notes + notes
    _mark_nulls(found)
    return found


def _parts(column: Column) -> tuple[str, str, str]:
    """The text before the number in a label, the number, and the text after it."""
    match = _NUMBER_IN_LABEL.fullmatch(column.label.text[:80])
    if match is None:
        return column.label.text, "", ""
    return match[1].strip(), (match[2] or "") + match[3], match[4].strip(" _()[]")


def _series(columns: list[Column]) -> list[Column]:
    """The longest series of labels that differ in a number, such as ECHO1, ECHO2 or 1 ms, 2 s."""
    found = defaultdict[tuple[str, str], list[Column]](list)
    for column in columns:
        before, number, after = _parts(column)
        if number:
            found[before, "" if unit_in_label(after) or not before else after].append(column)
    longest, second = (sorted(found.values(), key=len, reverse=True) + [[]] * 2)[:2]
    if len(longest) == len(second) > 1:
        raise ValueError(
            f"{longest[0].table.cells.source}: {longest[0]} and {second[0]} each begin a series "
            "of columns; keep the one with the decays"
        )
    return longest if len(longest) > 1 else []


def _by_row(
    table: NumberTable,
    series: list[Column],
    depths: list[Column],
    columns: list[Column],
    has_axis: bool,
) -> tuple[Depths, list[Column]]:
    record = Recording(None)
    if series and not depths:  # a labelled column before the echoes heads the decays by its name
        before = [c for c in columns if c.numeric and c.index < series[0].index and c.label.text]
        depths = [c for c in before if c.role not in _NO_DECAYS]
    series = series or [c for c in columns if c.numeric and c.role not in _NO_DECAYS]
    if len(series) < 2:
        raise ValueError(f"{table.where(0)}: a table by depth needs a column for each echo")
    prefix, number, _ = _parts(series[0])
    cells = ["{1} {2}".format(*_parts(column)).strip() for column in series]
    timed = number and all(map(is_number, cells)) and (not prefix or split_unit(cells[-1])[1])
    if timed and not has_axis:
        times, unit = quantities(cells, table)
        for column in [c for c, t in zip(series, times, strict=True) if np.isnan(t)][:1]:
            raise ValueError(f"{table.cells.source}: {column} lacks the unit that the others have")
        series, times = [series[i] for i in times.argsort(kind="stable")], np.sort(times)
        unit = unit or _unit_of_series(series, depths)
        if unit or not (all(map(str.isdigit, cells)) and (np.diff(times) == 1).all()):
            record.axes, record.units = [times], (unit,)  # and not just the columns' numbers
    record.signal = np.transpose([_with_nulls(Signal(column)) for column in series])
    if not depths:
        return Depths(record), series
    labels = depths[0].numbers(np.arange(len(table.rows)))
    return Depths(record, labels, _heading(depths[0])), [depths[0], *series]


def _unit_of_series(series: list[Column], depths: list[Column]) -> str | None:
    """The unit of bare numbers above the columns, from the labels around them."""
    label = series[0].label
    around = [label.above, *(depth.label.text for depth in depths[:1])]
    timed = [text for text in around if Role.TIME in map(role_of, words(text))]
    units = [*label.units(), *map(unit_in_label, timed), unit_in_title(series[0].table)]
    return next(filter(None, units), None)


def _by_echo(
    axis: Column, depths: list[Column], columns: list[Column]
) -> tuple[Depths, list[Column]]:
    table, rest = axis.table, [column for column in columns if column is not axis]
    keys = depths[:1] or [key for key in find_runs(axis, rest)[0][:1] if key.numeric]
    series = [] if keys else _series(rest)
    signals = [Signal(c) for c in series if c.role not in (Role.REAL, Role.IMAGINARY)]
    signals = signals or signals_in([c for c in rest if c not in keys])
    if not signals or (keys and len(signals) > 1):
        cause = f"there are {len(signals)} signals for each time and depth"
        raise unclear(table, cause, "depth", "time", "signal")
    used = [axis, *keys, *(column for signal in signals for column in signal.columns)]
    record = Recording(None, units=(unit_of(axis, columns),))
    values = np.array(list(map(_with_nulls, signals)))
    rows = np.arange(len(table.rows))
    if keys:
        return _from_long_form(record, axis, keys[0], values[0]), used
    record.signal, record.axes = values, [axis.numbers(rows)]
    parts = [_parts(signal.first) for signal in signals]
    if not all(number for _, number, _ in parts):
        return Depths(record), used
    before, _, unit = parts[0]
    label = before.strip(" _=:([") or "depth"
    labels = quantities([number for _, number, _ in parts], table)[0]
    return Depths(record, labels, f"{label} ({unit})" if unit else label), used


def _from_long_form(record: Recording, axis: Column, depth: Column, values: Any) -> Depths:
    table, rows = axis.table, np.arange(values.size)
    labels, first, level = np.unique(
        depth.numbers(depth.stated), return_index=True, return_inverse=True
    )
    rows = rows[np.isfinite(values) | (axis.filled & ~np.isin(axis.values, _NULLS))]
    times, echo = np.unique(axis.numbers(rows), return_inverse=True)
    place = level[rows] * times.size + echo
    for row in np.delete(rows, np.unique(place, return_index=True)[1])[:1]:
        raise ValueError(f"{table.where(row)}: this depth and time were given before")
    counts = np.bincount(level[rows])
    if not rows.size or counts.max() < times.size:
        raise ValueError(f"{table.where(0)}: the depths do not share their times, as a stack's do")
    require_size(labels.size * times.size, table.cells.source)
    signal = np.full((labels.size, times.size), np.nan, values.dtype)
    signal.flat[place] = values[rows]
    order = first.argsort()
    record.signal, record.axes = signal[order], [times]
    return Depths(record, labels[order], _heading(depth))


def _heading(depth: Column) -> str:
    text, below = depth.label.text, depth.label.below
    return f"{text} ({below[0].strip('()[]')})" if below else text


def _with_nulls(signal: Signal) -> Any:
    """The signal with NaN for a cell that is marked as missing. Other text is an error."""
    present = np.ones(signal.first.values.size, bool)
    for column in signal.columns:
        present &= ~np.isin(column.values, _NULLS)
        for row in np.flatnonzero(~np.isfinite(column.values)).tolist():
            present[row] &= not is_missing(column.table.cell(row, column.index))
    values = signal.numbers(np.flatnonzero(present))
    filled = np.full(present.size, np.nan, values.dtype)
    filled[present] = values
    return filled


def _mark_nulls(found: Depths) -> None:
    signal = found.record.signal
    signal[np.isin(signal, _WHOLE_NULLS).all(axis=1)] = np.nan
    missing = np.isnan(signal)
    whole = missing.all(axis=1)
    for rows, what in ((whole, "are null"), (missing.any(axis=1) & ~whole, "lack some echoes")):
        for row in np.flatnonzero(rows)[:1]:
            first = f"number {row + 1}" if found.labels is None else f"at {found.labels[row]:.10g}"
            found.record.notes.append(
                f"{rows.sum()} of the {rows.size} decays {what}, the first {first}: "
                "the missing values are NaN."
            )
