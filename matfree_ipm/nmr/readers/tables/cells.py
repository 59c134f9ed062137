"""Split text into rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from matfree_ipm.nmr.readers.limits import MEASUREMENT, require_size
from matfree_ipm.nmr.readers.tables.notation import is_number

MAX_LINE_CHARACTERS = 1 << 25  # over a million numbers
SEPARATORS = (";", "\t", "|", ",", None)  # None is white space; the first that suits a line holds
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 24, 300  # enough to outweigh a title and a footer
_MOST_LINES_IN_CELL = 8  # beyond that a quotation mark was a stray one
_COMMENT = re.compile(r"""[ "']*(?:!?[#%]+|!|//|~A\w*)""")  # "~A" heads a well log's data
_SPREADSHEET_ERROR = re.compile(r"""[ "']*#(N/?[AVDB]\b|Н/Д|[^\s,;]+[!?]|##+(?="?[,;\t]))""")
_WORD_CHARACTER = re.compile(r"\w")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|(\S+)')


@dataclass
class Cells:
    """The rows of a text or a sheet that are not blank, each with its line number.

    `texts` has each row as it was written, and `comments` the comment lines by number.
    """

    path: Path
    sheet: str | None = None
    separator: str | None = None
    row_word: str = "line"
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)

    @property
    def source(self) -> str:
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet!r}"

    def name(self, line: int) -> str:
        return f"{self.row_word} {line}"


def split_text(text: str, path: Path, first_line: int = 1) -> Cells:
    cells = Cells(path)
    require_size(text.count("\n"), f"{path}, lines")
    lines = text.split("\n")
    if len(text) > 2 * MEASUREMENT.values:  # splitting so many cells would take half a minute
        require_size(_count_leading_digits(text, _separator(lines)), path)
    if '"' in text:
        _join_quoted(lines)
    for number, line in enumerate(lines, first_line):
        if len(line) > MAX_LINE_CHARACTERS:
            raise ValueError(f"{path}, line {number}: over {MAX_LINE_CHARACTERS:,} characters")
        if not line[:1].isdigit():
            if not _WORD_CHARACTER.search(line):
                continue
            if (mark := _COMMENT.match(line)) and not _SPREADSHEET_ERROR.match(line):
                quote = '"' * (mark[0].count('"') % 2)
                cells.comments[number] = quote + line[mark.end() :].lstrip(" ")
                continue
        cells.lines.append(number)
        cells.texts.append(line)
    cells.separator = _separator(cells.texts)
    count = 0
    for line in cells.texts:
        cells.rows.append(row := split_line(line, cells.separator))
        require_size(count := count + len(row), path)
    return cells


def split_line(line: str, separator: str | None) -> list[str]:
    """The cells of a line, without quotation marks and without the empty ones at its end."""
    if "'" in line:
        line = re.sub(r"(?<![^\s,;])'([^',;]*)'(?![^\s,;])", r'"\1"', line)
    if '"' not in line:
        return line.rstrip(f"{separator or ''} \t").split(separator)
    if separator is None:
        return [quoted or word for quoted, word in _QUOTED_OR_WORD.findall(line)]
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a field too long for any label
        row = line.split(separator)
    while row and not row[-1].strip():
        row.pop()
    return row


def _count_leading_digits(text: str, separator: str | None) -> int:
    """The digits that begin a field or a word, without regard to signs and quotation marks."""
    gaps = f" \t\n{separator or ''}".encode()
    kinds = bytes.maketrans(gaps + b"123456789", b" " * len(gaps) + b"0" * 9)
    return text.encode("ascii", "replace").translate(kinds, b'-+"').count(b" 0")


def _join_quoted(lines: list[str]) -> None:
    """Bring a quoted cell with line breaks onto one line, unless that would take in numbers."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        for end in range(start + 1, min(start + _MOST_LINES_IN_CELL, len(lines))):
            if re.search(r"\d[,;\t] ?[-+]?\d", lines[end].partition('"')[0]):
                break
            if '"' in lines[end]:
                lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
                if lines[start].count('"') % 2 == 0:
                    break


def _separator(lines: list[str]) -> str | None:
    """The separator of most numbers. Lines with one number count only if there are no others."""
    sample = [line[:_SAMPLED_CHARACTERS] for line in lines[:: -(len(lines) // _SAMPLED_LINES + 1)]]
    for fewest in (2, 1):
        votes = Counter[str | None]()
        for line in sample:
            for separator in SEPARATORS:
                if (count := _count_numbers(line, separator)) >= fewest:
                    votes[separator] += count
                    break
        if votes:
            return max(SEPARATORS, key=votes.__getitem__)
    return None


def _count_numbers(line: str, separator: str | None) -> int:
    """The numbers that a separator sets apart, or 0 if it leaves several in one cell."""
    if separator and separator not in line.strip(" "):
        return 0
    count, bare_commas = 0, separator == "," and '"' not in line
    for cell in map(str.strip, split_line(line, separator)):
        # Between bare commas, "2 300" is the end of one number and the start of the next.
        if is_number(cell) and not (bare_commas and re.search(r"\d \d", cell)):
            count += 1
        elif len(parts := cell.split()) > 1 and all(map(is_number, parts)):
            return 0
    return count
