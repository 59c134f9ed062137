"""Match the lines above a table to its columns."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from matfree_ipm.nmr.readers.tables.cells import split_line
from matfree_ipm.nmr.readers.tables.notation import is_number
from matfree_ipm.nmr.readers.tables.table import NumberTable
from matfree_ipm.nmr.readers.tables.vocabulary import AXES, SIGNALS, Role, role_of
from matfree_ipm.nmr.readers.units import (
    UNITS,
    is_unit,
    spell_unit,
    unit_in_label,
    words,
    written_unit,
)

_HEADER_ROWS = 6  # labels, and below them units, sample names and a few comments
_CLOCK = re.compile(r"\d+:\d\d.*")
_FILLERS = re.compile(r"x?units?|\w*einheit|unite|unidad|all|the|of|is|are|in|en|axis|values|[xt]")
# Where spaces separate the labels, a space before a unit does not, nor one within a usual name.
_BEFORE_UNIT = r"\s+(?=[(\[/]|in\s|[mµμun]?s\b)|(?<=/)\s+|(?<=\sin)\s+|\s+(?=[^(\[]*[)\]])"
_IN_NAME = r"\s+(?=(?:time|part|value|number|amplitude|intensity)\b)|(?<=sample)\s+"


@dataclass(frozen=True)
class Label:
    """A column's label, and the cells above and below it: a group, a unit or a sample's name."""

    text: str = ""
    above: str = ""
    below: tuple[str, ...] = ()

    def units(self) -> set[str]:
        """The known units in the label and below it."""
        below = [text for text in self.below if is_unit(text) or role_of(text) in AXES]
        return set(filter(None, map(unit_in_label, (self.text, *below))))


def labels_of(table: NumberTable, filled: list[int]) -> list[Label]:
    """A label for each column, also for empty ones at the right. `filled` are mostly not empty."""
    width = table.grid.shape[1]
    above = list(zip(table.header, table.header_texts, strict=True))[-_HEADER_ROWS:]
    rows = [_aligned(table, cells, text, filled) for cells, text in above]
    # A title may fall into as many words as there are columns: prefer lines split like the data.
    alike = [row if row == cells else None for row, (cells, _) in zip(rows, above, strict=True)]
    main = _axis_row(alike) if table.cells.separator else None
    main = _label_row(rows, table) if main is None else main
    if main is None:
        return [Label()] * width
    labels, below = rows[main] or [], [row for row in rows[main + 1 :] if row]
    groups = above[main - 1][0] if main and table.cells.separator else []
    return [
        Label(_at(labels, i), _at(groups, i), tuple(filter(None, (_at(r, i) for r in below))))
        for i in range(max(width, len(labels)))
    ]


def unit_in_title(table: NumberTable) -> str | None:
    """The unit of a line that says no more than "times in ms" or "Time unit: ms"."""
    for text in reversed(table.header_texts):
        names = [name for name in words(text) if not _FILLERS.fullmatch(name)]
        rest = " ".join(name for name in names if role_of(name) not in (Role.TIME, Role.DELAY))
        if (unit := spell_unit(rest)) in UNITS and unit == unit_in_label(text):
            return unit
    return None


def _at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _axis_row(rows: list[list[str] | None]) -> int | None:
    """The lowest row that names an axis."""
    for roles in ((Role.DELAY, Role.TIME, Role.DEPTH), AXES):
        for index, row in reversed(list(enumerate(rows))):
            if not row or any(map(_CLOCK.fullmatch, row)):
                continue
            if len(row) == 2 and is_number(row[1]) and index < len(rows) - 1:
                continue  # a parameter and its value
            names = [cell for cell in row if not is_unit(cell) and not is_number(cell)]
            if any(role_of(n) in roles or (role_of(n) in AXES and unit_in_label(n)) for n in names):
                return index
    return None


def _label_row(rows: list[list[str] | None], table: NumberTable) -> int | None:
    """A row that names an axis, or else a row of words directly above the data."""
    if (index := _axis_row(rows)) is not None:
        return index
    if not rows or not rows[-1]:
        return None
    if any(map(is_unit, rows[-1])):
        return len(rows) - 1 - (len(rows) > 1 and bool(rows[-2]))
    remark = len(rows[-1]) == 1 or table.header_texts[-1] in table.cells.comments.values()
    return None if _is_title(rows[-1], table.cells.separator, remark) else len(rows) - 1


def _is_title(row: list[str], separator: str | None, remark: bool) -> bool:
    """Whether a line that names no axis has as many cells as the data only by chance."""
    if sum(map(is_number, row)) > 1 or any(role_of(cell) in SIGNALS for cell in row):
        return False
    known = role_of(row[0]) is not Role.UNKNOWN and not written_unit(row[0])
    parameter = len(row) == 2 and (is_number(row[1]) or known)
    prose = remark or (separator is None and not any(map(written_unit, row)))
    return (parameter or prose) and role_of(row[0]) is not Role.INDEX


def _aligned(
    table: NumberTable, cells: list[str], text: str, filled: list[int]
) -> list[str] | None:
    """The line's cells by column, if there is a way to split it that suits the data."""
    separator, width = table.cells.separator, table.grid.shape[1]
    if width == 1 and separator is None:
        return [text.strip()]
    if separator and len(cells) > filled[-1]:
        return cells
    splits = [cells, *(_splits(text) if table.cells.sheet is None else ())]
    for labels in splits:
        if len(labels) == len(filled):
            placed = dict(zip(filled, labels, strict=True))
            return [placed.get(column, "") for column in range(width)]
    for labels in splits:
        if len(labels) == len(filled) - 1 > 1 and _holds_row_names(table):  # as R and pandas do
            return ["", *labels]
    if separator is None:  # the last column may be remarks of several words
        return next((row for row in splits[::-1] if _ends_in_remark(row, filled)), None)
    return cells if len(cells) > 1 or is_unit(text.strip(f" {separator}")) else None


def _splits(text: str) -> Iterator[list[str]]:
    for separator in "\t;,":
        if separator in text:
            yield [cell.strip() for cell in split_line(text, separator)]
    yield re.split(r"\s{2,}", text.strip())
    for kept in (_BEFORE_UNIT, f"{_BEFORE_UNIT}|{_IN_NAME}"):
        joined = re.sub(kept, "\0", text.strip()[:10_000], flags=re.IGNORECASE)
        yield [label.replace("\0", " ") for label in split_line(joined, None)]


def _holds_row_names(table: NumberTable) -> bool:
    index, times = table.grid[:, :2].real.T
    return bool(index[0] in (0, 1) and (np.diff(index) == 1).all() and (np.diff(times) > 0).all())


def _ends_in_remark(labels: list[str], filled: list[int]) -> bool:
    return 2 < len(labels) <= len(filled) + 1 and role_of(labels[-1]) is Role.OTHER
