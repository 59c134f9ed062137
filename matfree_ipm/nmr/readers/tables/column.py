"""The columns of a table, each with its label, its numbers and what its label says it holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, cycle, dropwhile, islice
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.record import option
from matfree_ipm.nmr.readers.tables.labels import Label, labels_of
from matfree_ipm.nmr.readers.tables.notation import is_missing, is_number, read_numbers, split_unit
from matfree_ipm.nmr.readers.tables.table import NumberTable, quoted
from matfree_ipm.nmr.readers.tables.vocabulary import SIGNALS, Role, role_of
from matfree_ipm.nmr.readers.units import TIME_UNITS, UNITS

_LISTED_COLUMNS = 8  # in a note


@dataclass(eq=False)
class Column:
    """`values` has NaN where a cell holds no number. `unit` is one that the cells state."""

    table: NumberTable
    index: int
    values: Any
    label: Label
    role: Role = Role.UNKNOWN
    unit: str | None = None

    def __str__(self) -> str:
        return f"column {self.index + 1}" + f" ({quoted(self.label.text)})" * bool(self.label.text)

    @cached_property
    def texts(self) -> list[str]:
        return [self.table.cell(row, self.index) for row in range(self.values.size)]

    @cached_property
    def finite(self) -> Any:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def others(self) -> list[str]:
        """The cells that hold no finite number."""
        rows = np.flatnonzero(~np.isfinite(self.values)).tolist()
        return [self.table.cell(row, self.index) for row in rows]

    @cached_property
    def filled(self) -> Any:
        """Whether each cell holds anything."""
        filled = np.ones(self.values.size, bool)
        filled[~np.isfinite(self.values)] = list(map(bool, self.others))
        return filled

    @property
    def stated(self) -> Any:
        """For each row the last filled one, since a name may stand in its run's first row alone."""
        return np.maximum.accumulate(np.arange(self.values.size) * self.filled)

    @cached_property
    def numeric(self) -> bool:
        """Whether it has at least as many numbers as words."""
        words = sum(not is_missing(text) for text in self.others)
        return self.finite.size >= max(words, 1)

    @property
    def units(self) -> set[str]:
        """The known units that its cells and its labels state."""
        return self.label.units() | ({self.unit} if self.unit else set())

    @property
    def varies(self) -> bool:
        return self.numeric and bool((self.finite != self.finite[0]).any())

    @property
    def rises(self) -> bool:
        """Whether it rises from zero or above, as times do."""
        if not self.varies or np.iscomplexobj(self.finite):
            return False
        return bool(self.finite[0] >= 0 and (self.finite[1:] >= self.finite[:-1]).all())

    @property
    def whole(self) -> bool:
        """Whether its cells are digits alone, as an index is written."""
        return self.varies and all(text.isdigit() for text in self.texts if text)

    @property
    def counts(self) -> bool:
        """Whether it numbers the rows, perhaps with gaps."""
        return self.whole and bool(np.median(np.diff(self.finite)) == 1)

    def numbers(self, rows: Any) -> Any:
        """The values in these rows, which must all be there."""
        values = self.values[rows]
        for row in rows[~np.isfinite(values)][:1]:
            raise self.table.fault(row, self.index)
        return values


def columns_of(table: NumberTable, names: Sequence[str] = ()) -> list[Column]:
    """The columns that have a label or any content. The first ones take `names` as their labels."""
    columns = [Column(table, i, _real(values), Label()) for i, values in enumerate(table.grid.T)]
    for column in columns:
        if column.finite.size < column.values.size:
            _read_units(column)
    filled = [c.index for c in columns if 2 * c.filled.sum() > c.filled.size]
    labels = labels_of(table, filled or [len(columns) - 1])
    empty = np.full(len(table.rows), np.nan)
    columns += [Column(table, i, empty, Label()) for i in range(len(columns), len(labels))]
    for column, label in zip(columns, labels, strict=True):
        column.label, column.role = label, role_of(label.text)
        if column.role is Role.INDEX and column.varies and not (column.counts or column.rises):
            column.role = Role.UNKNOWN  # "echo" may also head the amplitudes
    kept = [column for column in columns if column.label.text or column.filled.any()]
    if kept and not kept[0].label.text and kept[0].whole and any(c.label.text for c in kept):
        kept[0].role = Role.INDEX  # pandas and R give theirs no label
    for column, name in zip(kept, _spelled_out(names, len(kept), table), strict=False):
        old = column.label  # it stays below, for its unit and as the run's name
        column.label = replace(old, text=name, below=tuple(filter(None, (*old.below, old.text))))
        column.role = role_of(name)
    _require_aligned(table, columns)
    return kept


def unclear(table: NumberTable, cause: str, *example: str) -> ValueError:
    """The error for columns whose meaning the file does not state."""
    return ValueError(
        f"{table.cells.source}: {cause}. Label the columns in the file, or name them from the "
        f"left, as in {option('columns', *example)}; the names are time, b-value, signal, real, "
        "imag, magnitude, phase (deg), phase (rad), sample, depth and skip"
    )


def quantities(cells: list[str], table: NumberTable) -> tuple[Any, str | None]:
    """The values of cells such as "500 us" and "2 ms", in the first unit among them."""
    numbers, units = zip(*map(split_unit, cells), strict=True)
    unit = next(filter(None, units), None)
    rows = [[number] for number in numbers]
    values, notes = read_numbers(rows, lambda _: table.cells.source, table.cells.separator)
    table.notes.extend(notes)
    if unit is None:
        return values, None
    # Among numbers with units, only a zero needs none.
    kinds = [u is not None and (u in TIME_UNITS) == (unit in TIME_UNITS) for u in units]
    scales = [UNITS[u or unit] / UNITS[unit] for u in units]
    return np.where(np.array(kinds) | (values == 0), values * scales, np.nan), unit


def unused_notes(columns: list[Column]) -> list[str]:
    errors = [column for column in columns if column.role is Role.ERROR]
    others = [str(column) for column in columns if column.role not in (Role.ERROR, Role.SKIPPED)]
    if len(others) > _LISTED_COLUMNS:
        others[_LISTED_COLUMNS:] = [f"{len(others) - _LISTED_COLUMNS} more"]
    notes = ["The column of errors was not used (option: weights)."] * bool(errors)
    return notes + [f"Did not use {', '.join(others)}."] * bool(others)


def _spelled_out(names: Sequence[str], width: int, table: NumberTable) -> Sequence[str]:
    """A last name "..." repeats the names from the first signal on."""
    if names and names[-1] == "...":
        repeated = dropwhile(lambda name: role_of(name) not in SIGNALS, names[:-1])
        names = list(islice(chain(names[:-1], cycle(repeated)), max(width, len(names) - 1)))
    if len(names) > width:
        raise ValueError(
            f"{table.cells.source}: columns has {len(names)} names for {width} columns"
        )
    return names


def _real(values: Any) -> Any:
    return values.real if np.iscomplexobj(values) and not values.imag.any() else values


def _read_units(column: Column) -> None:
    if 2 * column.finite.size <= column.values.size and any(map(is_number, column.others[:3])):
        values, unit = quantities(column.texts, column.table)
        if unit:
            column.values, column.unit = values, unit
            del column.finite, column.others


def _require_aligned(table: NumberTable, columns: list[Column]) -> None:
    """Refuse rows whose cells may have moved to another column."""
    widths, separator = np.array(table.widths), table.cells.separator
    usual = int(np.bincount(widths).argmax())
    labelled = max((c.index + 1 for c in columns if c.label.text), default=0)
    hint = "; a comma within a number needs quotation marks" * (separator == ",")
    if separator is None:  # an empty cell leaves no trace between spaces
        needed = max((c.index + 1 for c in columns[:usual] if c.numeric), default=0)
        for row in np.flatnonzero(widths < needed)[:1]:
            raise ValueError(f"{table.where(row)}: {widths[row]} values where others have {usual}")
    extra = labelled if separator == "," and labelled > 1 else max(usual, labelled)
    if table.cells.sheet is None and 0 < extra < len(columns) and columns[extra - 1].numeric:
        column = columns[extra]
        split = all(text.replace(".", "", 1).isdigit() for text in column.texts if text)
        grouped = all(len(text.partition(".")[0]) == 3 or text.isdigit() for text in column.texts)
        if column.numeric and (
            not column.filled.all() or (split and grouped and not column.counts)
        ):
            row = int(column.filled.argmax())
            source = "the labels have" if extra == labelled else "others have"
            raise ValueError(
                f"{table.where(row)}: {widths[row]} values where {source} {extra}{hint}"
            )
