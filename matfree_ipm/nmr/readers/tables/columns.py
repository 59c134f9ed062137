"""The runs in a plain table: decays in columns or rows, or a bare matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.record import FileLayout, Recording, complex_from, option
from matfree_ipm.nmr.readers.tables.channels import Signal, signals_in
from matfree_ipm.nmr.readers.tables.column import Column, columns_of, unclear, unused_notes
from matfree_ipm.nmr.readers.tables.labels import unit_in_title
from matfree_ipm.nmr.readers.tables.long_form import find_runs
from matfree_ipm.nmr.readers.tables.roles import labelled_axes, unit_of, unlabelled_axis
from matfree_ipm.nmr.readers.tables.sections import Section, sections_of
from matfree_ipm.nmr.readers.tables.table import NumberTable
from matfree_ipm.nmr.readers.tables.vocabulary import AXES, SIGNALS, Role, role_of
from matfree_ipm.nmr.readers.units import written_unit

WIDEST_DECAY = 4  # an index, a time and two channels
_NO_AXIS = (*SIGNALS, Role.SKIPPED)
_SHORTEST_RUN = 4  # delays in random order hardly rise for so many rows, time after time


def records_of(table: NumberTable, layout: FileLayout) -> list[Recording]:
    """The runs in a table. A matrix, a lone row and a lone column are each one bare signal."""
    if len(layout.axes) < 2:
        table = _by_columns(table)
    if len(layout.axes) > 1 or _is_matrix(table, layout):
        signal = bare_signal(table.matrix(), layout.columns, table.cells.source)
        return [Recording(signal, notes=list(table.notes))]
    columns = columns_of(table, layout.columns)
    if axes := labelled_axes(columns):
        records, used = _runs_along(axes, columns)
    elif layout.axes or len(columns) == 1 or all(c.role in _NO_AXIS for c in columns):
        rows, signals = np.arange(len(table.rows)), _signals(columns, table)
        records = [Recording(signal.numbers(rows), name=signal.name) for signal in signals]
        used = {column for signal in signals for column in signal.columns}
    else:
        records, used = _runs_along([unlabelled_axis(columns)], columns)
    notes = table.notes + unused_notes([column for column in columns if column not in used])
    for record in records:
        record.notes[:0] = notes
    return records


def bare_signal(values: Any, names: Sequence[str], source: object) -> Any:
    """An array that is all signal. `names` may say that real and imaginary parts alternate."""
    if not names:
        return values.squeeze()
    roles = [role_of(name) for name in names if name != "..."]
    if roles != [Role.REAL, Role.IMAGINARY] or values.shape[-1] % 2 or np.iscomplexobj(values):
        raise ValueError(
            f"{source}: for a signal of shape {values.shape} without a column of times, columns "
            f"can only say that two parts alternate, as {option('columns', 'real', 'imag')} does"
        )
    return complex_from(values[..., ::2], values[..., 1::2]).squeeze()


def stated_unit(table: NumberTable) -> str | None:
    """The unit stated for a table of one column or one row."""
    if len(table.lines) > 1:
        columns = columns_of(table)
        return unit_of(columns[0], columns)
    label = " ".join(table.header_texts[-1:])
    return unit_in_title(table) or (written_unit(label) if role_of(label) in AXES else None)


def _runs_along(axes: list[Column], columns: list[Column]) -> tuple[list[Recording], set[Column]]:
    """The runs, and the columns that they use."""
    sections = sections_of(axes, columns)
    runs, used = [], set[Column]()
    for section in sections:
        keys, groups = find_runs(section.axis, section.columns)
        rest = [c for c in section.columns if c not in keys and c not in axes]
        signals = _signals(rest, section.axis.table)
        used.update([section.axis, *keys], *(signal.columns for signal in signals))
        ragged = len(sections) > 1 or len(signals) > 1
        for signal in signals:
            found = [_record(section, signal, at, name, ragged) for name, at in groups.items()]
            runs += [(section, signal, record) for record in _as_map(found, keys)]
    return _named(runs), used


def _signals(columns: list[Column], table: NumberTable) -> list[Signal]:
    if signals := signals_in(columns):
        return signals
    for column in columns[:1] if len(columns) == 1 and not columns[0].numeric else ():
        column.numbers(np.arange(column.values.size))
    raise unclear(table, "no column holds a signal", "time", "signal")


def _is_matrix(table: NumberTable, layout: FileLayout) -> bool:
    """Whether it is wider than long, with no labels: a row for each step of a 2-D experiment."""
    rows, width = table.grid.shape
    labelled = bool(table.header) and len(table.header[-1]) >= width
    labelled |= any(role_of(name) in AXES for name in layout.columns)
    return rows == 1 or (width > max(rows, WIDEST_DECAY) and not labelled)


def _by_columns(table: NumberTable) -> NumberTable:
    """The table with a column for each quantity, if it was saved with a row for each."""
    rows, width = table.grid.shape
    if rows < 2 or width <= max(rows, WIDEST_DECAY):
        return table
    names = [table.cell(row, 0) for row in range(rows)]
    named = bool(np.isnan(table.grid[:, 0]).all()) and any(role_of(n) in AXES for n in names)
    times = table.grid[0].real
    if not named and (table.header or rows > 3 or not all(0 <= a < b for a, b in pairwise(times))):
        return table
    start = int(named)
    for row, column in np.argwhere(~np.isfinite(table.grid[:, start:]))[:1]:
        raise table.fault(row, column + start)
    return replace(
        table,
        rows=[list(cells) for cells in zip(*table.rows, strict=True)][start:],
        lines=table.lines[:1] * (width - start),
        numbers=table.grid[:, start:].T.ravel(),
        header=[names] * named,
        header_texts=["\t".join(names)] * named,
    )


def _record(section: Section, signal: Signal, rows: Any, name: str, ragged: bool) -> Recording:
    """One run. Where runs stand side by side, one may end before the others."""
    axis, notes = section.axis, list[str]()
    table = axis.table

    def line(row: int) -> str:
        return table.cells.name(table.lines[row])

    if rows[0] == 0 and rows.size > 2 and not axis.filled[0] and axis.filled[1]:
        notes.append(f"Left out {line(0)}, above the first time: its {axis} is empty.")
        rows = rows[1:]
    if ragged:
        present = np.flatnonzero(np.any([c.filled[rows] for c in signal.columns], axis=0))
        if present.size > 1 and (end := present[-1] + 1) < rows.size:
            if axis.filled[rows[end]]:
                notes.append(f"The signal in {signal.first} ends at {line(rows[end - 1])}.")
            rows = rows[:end]
    times, values = axis.numbers(rows).real, signal.numbers(rows)
    starts = np.flatnonzero(np.diff(times) < 0) + 1
    if starts.size and np.diff([0, *starts, times.size]).min() >= _SHORTEST_RUN:
        raise ValueError(
            f"{table.where(rows[starts[0]])}: {axis} starts again. If another run begins here, "
            "add a column of sample names; if not, sort the rows by time"
        )
    units = (unit_of(axis, section.columns),)
    return Recording(values, [times], units=units, notes=notes, name=name)


def _as_map(records: list[Recording], keys: list[Column]) -> list[Recording]:
    """Runs that differ in a recovery time or a b-value, and share their echoes, are one map."""
    if len(keys) != 1 or not keys[0].numeric or keys[0].role not in (Role.DELAY, Role.SYMBOL):
        return records
    key, first = keys[0], records[0]
    steps = np.array(list(dict.fromkeys(key.finite.tolist())))
    shared = all(np.array_equal(r.axes or [], first.axes or []) for r in records)
    if not shared or steps.size != len(records):
        return records
    signal = np.array([record.signal for record in records])
    units = (min(key.units, default=None), *(first.units or ()))
    notes = [note for record in records for note in record.notes]
    return [Recording(signal, [steps, *(first.axes or ())], units=units, notes=notes)]


def _named(runs: list[tuple[Section, Signal, Recording]]) -> list[Recording]:
    """Name each run by the first kind of label that tells the signals apart."""
    signals = {signal: section for section, signal, _ in runs}
    kinds = [
        [signal.name for signal in signals],
        [" ".join(signal.first.label.below[-1:]) for signal in signals],
        [s.first.label.above or section.axis.label.above for s, section in signals.items()],
        [f"column {signal.first.index + 1}" for signal in signals],
    ]
    names = next(kind for kind in kinds if all(kind) and len(set(kind)) == len(kind))
    by_signal = dict(zip(signals, names, strict=True))
    for _, signal, record in runs if len(signals) > 1 else ():
        record.name = f"{record.name} {by_signal[signal]}".strip()
    return [record for _, _, record in runs]
