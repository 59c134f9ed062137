"""The runs in a plain table: decays in columns or rows, a bare matrix, or a minispec .dps file."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.record import Record, complex_from
from matfree_ipm.nmr.readers.tables.channels import Signal, signals_in
from matfree_ipm.nmr.readers.tables.column import Column, columns_of, unused_notes
from matfree_ipm.nmr.readers.tables.labels import unit_in_title
from matfree_ipm.nmr.readers.tables.long_form import find_runs
from matfree_ipm.nmr.readers.tables.roles import axis_by_contents, labelled_axes, unit_of
from matfree_ipm.nmr.readers.tables.sections import Section, sections_of
from matfree_ipm.nmr.readers.tables.table import Table
from matfree_ipm.nmr.readers.tables.vocabulary import AXES, Role, role_of
from matfree_ipm.nmr.readers.units import written_unit
from matfree_operators.base import Matrix

_WIDEST_DECAY = 4  # an index, a time and two channels


def records_of(table: Table) -> list[Record]:
    """The runs in a table. A table without an axis is one bare signal."""
    table = _by_columns(table)
    notes: list[str] = []
    columns = [] if _is_matrix(table) else columns_of(table)
    numeric = [column for column in columns if column.numeric]
    labelled = labelled_axes(columns)
    bare = len(numeric) > _WIDEST_DECAY and not any(c.rises for c in numeric[:2])
    if not labelled and (len(columns) < 2 or not numeric or bare):
        return [Record(table.matrix().squeeze(), notes=list(table.notes))]
    axes = labelled or [axis_by_contents(columns, notes)]
    sections = sections_of(axes, columns)
    runs, used = [], set[Column]()
    for section in sections:
        keys, groups = find_runs(section.axis, section.columns)
        rest = [c for c in section.columns if c not in keys and c not in axes]
        signals = signals_in(rest, notes)
        if not signals:
            raise ValueError(f"{table.where(0)}: no column holds a signal for {section.axis}")
        used.update([section.axis, *keys], *(signal.columns for signal in signals))
        ragged = len(sections) > 1 or len(signals) > 1
        for signal in signals:
            found = [_record(section, signal, at, name, ragged) for name, at in groups.items()]
            for record in found:
                record.units = (unit_of(section.axis, columns, record.notes),)
            runs += [(section, signal, record) for record in _as_map(found, keys)]
    notes += unused_notes([column for column in columns if column not in used])
    records = _named(runs)
    for record in records:
        record.notes = list(dict.fromkeys(table.notes + notes + record.notes))
        _apply_index(record, columns[0], sections[0].axis)
    return records


def from_columns(rows: Matrix) -> Record:
    """Columns (axis, signal) or (axis, real, imaginary). Any other shape is a bare signal."""
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        return Record(rows.squeeze())
    signal = rows[:, 1] if rows.shape[1] == 2 else complex_from(rows[:, 1].real, rows[:, 2].real)
    rest = "signal" if rows.shape[1] == 2 else "real and the imaginary part"
    note = f"Took the array's columns as the axis and the {rest}."
    record = Record(signal, [rows[:, 0].real], notes=[note])
    if (np.diff(rows[:, 0].real) < 0).any():
        record.notes.append("Took the first column as the axis, although it does not rise.")
    return record


def stated_unit(table: Table, column: int = 0, notes: list[str] | None = None) -> str | None:
    """The unit stated for a column, not counting empty ones, or for a table of one row."""
    notes = [] if notes is None else notes
    if len(table.lines) > 1:
        columns = columns_of(table)
        return unit_of(columns[column], columns, notes) if column < len(columns) else None
    if unit := unit_in_title(table, notes):
        return unit
    label = " ".join(table.header_texts[-1:])
    return written_unit(label) if role_of(label) in AXES else None


def _is_matrix(table: Table) -> bool:
    """Whether it is wider than long, with no labels: a row for each step of a 2-D experiment."""
    rows, width = table.grid.shape
    labelled = bool(table.header) and len(table.header[-1]) >= width
    return width > max(rows, _WIDEST_DECAY) and not labelled


def _by_columns(table: Table) -> Table:
    """The table with a column for each quantity, if it was saved with a row for each."""
    rows, width = table.grid.shape
    if rows < 2 or width <= max(rows, _WIDEST_DECAY):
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
        notes=[*table.notes, "The table has a row for each quantity: took its rows as columns."],
    )


def _record(section: Section, signal: Signal, rows: Any, name: str, ragged: bool) -> Record:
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
    times = axis.numbers(rows).real
    for row in rows[1:][np.diff(times) < 0][:1]:
        notes.append(f"Took {axis} as the axis, although it falls at {line(row)}.")
    return Record(signal.numbers(rows, notes), [times], notes=notes, name=name)


def _as_map(records: list[Record], keys: list[Column]) -> list[Record]:
    """Runs that differ in a recovery time or a b-value, and share their echoes, are one map."""
    if len(keys) != 1 or not keys[0].numeric or keys[0].role not in (Role.DELAY, Role.SYMBOL):
        return records
    key, first = keys[0], records[0]
    steps = np.array(list(dict.fromkeys(key.finite.tolist())))
    shared = all(np.array_equal(r.axes or [], first.axes or []) for r in records)
    if not shared or steps.size != len(records):
        return records
    signal = np.array([record.signal for record in records])
    units = (key.unit or key.label.unit(), *(first.units or ()))
    notes = [note for record in records for note in record.notes]
    notes.append(f"Took {key} as the steps of a 2-D measurement.")
    return [Record(signal, [steps, *(first.axes or ())], units=units, notes=notes)]


def _named(runs: list[tuple[Section, Signal, Record]]) -> list[Record]:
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


def _apply_index(record: Record, index: Column, axis: Column) -> None:
    """Rows that are numbered are echoes, and in ms unless they say otherwise, as a minispec's."""
    if index is axis or not index.counts or not axis.rises or axis.index != index.index + 1:
        return
    table = index.table
    minispec = not axis.label.text or table.path.suffix.lower() == ".dps"
    record.usual_kernel, record.convention = "cpmg", "ms"
    values = index.numbers(np.arange(index.values.size)) if minispec else index.values
    for row in np.flatnonzero(np.abs(np.diff(values) - 1) > 0)[:1] + 1:
        gap = f"index {values[row]:g} follows {values[row - 1]:g}, so rows are missing"
        if minispec:
            raise ValueError(f"{table.where(row)}: {gap}")
        record.notes.append(f"At {table.cells.name(table.lines[row])}, {gap}.")
    if minispec:
        record.notes = [note for note in record.notes if note != f"Did not use {index}."]
        record.notes.append("The first column counts the rows, as in a minispec .dps file.")
