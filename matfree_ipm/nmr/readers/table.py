"""Numbers in text, as instruments and spreadsheets write them."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matfree_ipm.io.text import read_text
from matfree_ipm.nmr.readers.record import MAX_BYTES, require_size
from matfree_operators.base import Matrix, Vector

MAX_HEADER_LINES = 10_000
MAX_LINE_CHARACTERS = 1 << 25  # over a million numbers
_MOST_NUMBERS_IN_TITLE = 6  # a date and a time
_QUOTED_LENGTH = 40  # of a bad field in a message
_LINE = re.compile(r"^[^\w\n#%]*\w.*", re.MULTILINE)  # neither blank nor a comment
_SPELLING = str.maketrans({"−": "-", "d": "e", "D": "e", '"': None, "'": None})
_ONE_DECIMAL_COMMA = re.compile(r"^( *[-+]?\d+),(\d+(?:[eE][-+]?\d+)? *)$", re.MULTILINE)


@dataclass(frozen=True)
class Table:
    """Rows of numbers with their line numbers, and the fields of the lines above them."""

    path: Path
    values: Vector
    widths: list[int]
    lines: list[int]
    header: list[list[str]]

    def matrix(self) -> Matrix:
        """The rows, which must all be equally long."""
        usual = int(np.bincount(self.widths).argmax()) if len(self.widths) > 2 else self.widths[0]
        self.require_width(usual, "the other lines have")
        return self.values.reshape(-1, usual)

    def require_width(self, width: int, source: str) -> None:
        for found, line in zip(self.widths, self.lines, strict=True):
            if found != width:
                raise ValueError(f"{self.path}, line {line}: {found} values where {source} {width}")

    def require_rows(self, rows: int, source: str) -> None:
        if len(self.lines) != rows:
            raise ValueError(
                f"{self.path}, line {self.lines[-1]}: the data end after {len(self.lines)} rows "
                f"where {source} {rows}"
            )


def load_text(path: Path) -> str:
    return read_text(path, MAX_BYTES)


def parse_table(text: str, path: Path, first_line: int = 1) -> Table:
    """Parse rows of numbers below any title and header, skipping blank rows and comments.

    Fields are separated by semicolons, tabs, commas or spaces, as the first row of numbers shows.
    Where commas do not separate, they are decimal commas.
    """
    header: list[list[str]] = []
    values, widths, lines = array("d"), list[int](), list[int]()
    separator, marks = None, set[str]()
    for number, line in _content_lines(text, first_line):
        if len(line) > MAX_LINE_CHARACTERS:
            raise ValueError(f"{path}, line {number}: over {MAX_LINE_CHARACTERS:,} characters")
        if not lines:
            separator = _separator(line)
        fields = _split(line, separator)
        if not lines and not _starts_data(fields):
            header.append(fields)
            if len(header) > MAX_HEADER_LINES:
                break
            continue
        if separator != ",":
            marks.update(mark for mark in ".," if mark in line)
        try:
            if len(marks) > 1:
                raise ValueError("decimal points and commas are mixed; save without digit grouping")
            values.extend(_numbers(fields))
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        require_size(len(values), path)
        widths.append(len(fields))
        lines.append(number)
    if not lines:
        raise ValueError(f"{path} holds no rows of numbers")
    return Table(path, np.frombuffer(values), widths, lines, header)


def read_vector(path: Path) -> tuple[Vector, Table]:
    """The one row or one column of an axis file."""
    text = load_text(path)
    if text.strip().count("\n"):  # on many lines, "0,25" is one number
        text = _ONE_DECIMAL_COMMA.sub(r"\1.\2", text)
    table = parse_table(text, path)
    if len(table.lines) > 1:
        table.require_width(1, "an axis file has")
    return table.values, table


def parse_number(field: str) -> float | None:
    """The value of a field in any usual spelling, or None if it is not a number."""
    try:
        return float(field.translate(_SPELLING).replace(",", "."))
    except ValueError:
        return None


def _content_lines(text: str, number: int) -> Iterator[tuple[int, str]]:
    position = 0
    for match in _LINE.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        yield number, match[0]


def _separator(line: str) -> str | None:
    if ";" in line:
        return ";"
    if re.search(r",\s|\s,", line) and not re.search(r"\d\s+[-+.\d]", line):
        return ","
    if "\t" in line.strip():
        return "\t"
    return "," if "," in line and not re.search(r"\d +[-+\d]", line) else None


def _split(line: str, separator: str | None) -> list[str]:
    line = line.strip().rstrip(f"{separator or ''} \t")
    if separator == "," and '"' in line:  # a quoted field may hold a decimal comma
        return re.findall(r'(?:^|,)\s*("[^"]*"|[^,]*)', line)
    return line.split(separator)


def _starts_data(fields: list[str]) -> bool:
    """Whether a line is data, perhaps damaged, rather than a title or a header."""
    numeric = [parse_number(field) is not None for field in fields]
    if not numeric[0]:
        return sum(numeric) > _MOST_NUMBERS_IN_TITLE and all(numeric[1:])
    return 2 * sum(numeric) >= len(fields)


def _numbers(fields: list[str]) -> list[float]:
    try:
        row = list(map(float, fields))
        if math.isfinite(sum(row)):
            return row
    except ValueError:
        pass
    row = []
    for column, field in enumerate(fields, start=1):
        value = parse_number(field)
        if value is None or not math.isfinite(value):
            shown = field.strip()[:_QUOTED_LENGTH]
            raise ValueError(f"field {column}, {shown!r}, is not a finite number")
        row.append(value)
    return row
