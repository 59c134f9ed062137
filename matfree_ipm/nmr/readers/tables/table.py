"""Numbers in text or in a sheet, as instruments and spreadsheets write them.

`cells` splits the text, `block` finds the data among the rows, and `notation` reads the numbers.
A cell that holds no number is an error only once it is used, since a table may have remarks.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.limits import load_text, require_size
from matfree_ipm.nmr.readers.tables.block import are_labels, find_block
from matfree_ipm.nmr.readers.tables.cells import Cells, split_line, split_text
from matfree_ipm.nmr.readers.tables.notation import is_missing, is_number, read_numbers
from matfree_operators.base import Matrix, Vector

_QUOTED_LENGTH = 40  # of a cell or a line in a message
_ONE_DECIMAL_COMMA = re.compile(r"^( *[-+]?\d+),(\d+(?:[eE][-+]?\d+)? *)$", re.MULTILINE)


@dataclass(frozen=True)
class NumberTable:
    """Rows of data with their line numbers, and the lines above them, comments included.

    `numbers` has the value of each cell of `rows` in turn, or NaN.
    """

    cells: Cells
    rows: list[list[str]]
    lines: list[int]
    numbers: Any
    header: list[list[str]]
    header_texts: list[str]
    notes: list[str]

    @property
    def path(self) -> Path:
        return self.cells.path

    @cached_property
    def widths(self) -> list[int]:
        return list(map(len, self.rows))

    @cached_property
    def grid(self) -> Any:
        """`numbers` by row and column, with NaN after the end of a short row."""
        widths = np.array(self.widths)
        if widths.min() == widths.max():
            return self.numbers.reshape(widths.size, -1)
        require_size(widths.size * int(widths.max()), self.where(int(widths.argmax())))
        grid = np.full((widths.size, widths.max()), np.nan, self.numbers.dtype)
        grid[np.arange(widths.max()) < widths[:, None]] = self.numbers
        return grid

    @cached_property
    def values(self) -> Vector:
        """The numbers of a table that has nothing else, apart from empty columns at its left."""
        if np.isfinite(self.numbers).all():
            return self.numbers
        margin = min(next((i for i, c in enumerate(row) if c.strip()), 0) for row in self.rows)
        columns = np.arange(self.grid.shape[1])
        used = (margin <= columns) & (columns < np.array(self.widths)[:, None])
        for row, column in np.argwhere(used & ~np.isfinite(self.grid))[:1]:
            raise self.fault(row, column)
        return self.grid[used]

    def matrix(self) -> Matrix:
        """The rows, which must all be equally long."""
        values = self.values
        usual = int(np.bincount(self.widths).argmax()) if len(self.widths) > 2 else self.widths[0]
        self.require_width(usual, "the other lines have")
        return values.reshape(len(self.rows), -1)

    def require_width(self, width: int, source: str) -> None:
        for row, found in enumerate(self.widths):
            if found != width:
                raise ValueError(f"{self.where(row)}: {found} values where {source} {width}")

    def require_rows(self, rows: int, source: str) -> None:
        if len(self.lines) != rows:
            raise ValueError(
                f"{self.where(-1)}: the data end after {len(self.lines)} rows where {source} {rows}"
            )

    def named_notes(self) -> list[str]:
        """The notes, each after the file's name, for a measurement that is made of several."""
        return [f"{self.path.name}: {note}" for note in self.notes]

    def cell(self, row: int, column: int) -> str:
        return self.rows[row][column].strip() if column < self.widths[row] else ""

    def where(self, row: int) -> str:
        return f"{self.cells.source}, {self.cells.name(self.lines[row])}"

    def fault(self, row: int, column: int) -> ValueError:
        """The error for a cell that should hold a number."""
        text = self.cell(row, column)
        cause = f", {quoted(text)}, is not a finite number" if text else " is empty"
        if text and not is_missing(text) and np.isnan(self.grid[row]).all():
            cause += "; if another table begins here, give it a file or a sheet of its own"
        return ValueError(f"{self.where(row)}: field {column + 1}{cause}")


def parse_table(text: str, path: Path, first_line: int = 1) -> NumberTable:
    """The table in a text, with semicolons, tabs, bars, commas or spaces between its fields."""
    table = table_of(split_text(text, path, first_line))
    if table is None:
        raise ValueError(f"{path} holds no rows of numbers")
    return table


def table_of(cells: Cells) -> NumberTable | None:
    """The table among the cells, if they hold numbers."""
    block = find_block(cells)
    if not block:
        return None
    rows, lines = cells.rows[block.start : block.stop], cells.lines[block.start : block.stop]
    numbers, notes = read_numbers(
        rows, lambda row: f"{cells.source}, {cells.name(lines[row])}", cells.separator
    )
    above = [(cells.lines[i], cells.texts[i], cells.rows[i]) for i in range(block.start)]
    above += [
        (line, text, split_line(text, cells.separator))
        for line, text in cells.comments.items()
        if line < lines[0]
    ]
    above.sort()
    header = [[cell.strip() for cell in row] for _, _, row in above]
    notes += _left_out(cells, block)
    return NumberTable(cells, rows, lines, numbers, header, [text for _, text, _ in above], notes)


def table_of_array(values: Matrix, path: Path) -> NumberTable:
    """An array's columns as a table without labels."""
    rows, lines = values.astype(str).tolist(), list(range(1, len(values) + 1))
    numbers = values.astype(np.result_type(values, float)).ravel()
    return NumberTable(Cells(path, row_word="row"), rows, lines, numbers, [], [], [])


def read_vector(path: Path) -> tuple[Vector, NumberTable]:
    """The one row or one column of an axis file."""
    text = load_text(path)
    if text.strip().count("\n"):  # on many lines, "0,25" is one number
        text = _ONE_DECIMAL_COMMA.sub(r"\1,\2;", text)
    table = parse_table(text, path)
    if len(table.lines) > 1 and table.values.size > len(table.lines):
        table.require_width(1, "an axis file has")
    return table.values, table


def quoted(text: str) -> str:
    return repr(text.strip()[:_QUOTED_LENGTH])


def _left_out(cells: Cells, block: range) -> list[str]:
    """A note on each kind of line that was skipped and could be mistaken for data."""
    notes = []
    above = cells.rows[block.start - 1] if block.start else []
    if any(is_number(cell.strip()) for cell in above) and not are_labels(above):
        name, text = cells.name(cells.lines[block.start - 1]), cells.texts[block.start - 1]
        notes.append(f"Took {name}, {quoted(text)}, as a heading and not as data.")
    first, last = cells.lines[block.start], cells.lines[block.stop - 1]
    if among := [line for line in cells.comments if first < line < last]:
        notes.append(
            f"Skipped {len(among)} comment(s) among the data, from {cells.name(among[0])}."
        )
    if footer := cells.lines[block.stop :]:
        notes.append(
            f"Took {len(footer)} line(s) from {cells.name(footer[0])}, "
            f"{quoted(cells.texts[block.stop])}, as a footer and not as data."
        )
    return notes
