"""The matrices of an instance from a QAPLIB file, or from a table such as a CSV file."""

from __future__ import annotations

import csv
import math
import re
from itertools import chain
from statistics import mode
from typing import Literal, overload

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.io.text import as_displayed, plain, read_text, with_ascii_symbols
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix

# QAPLIB's largest instance has n = 256, in less than 1 MB.
MAX_SIZE = 1000
MAX_FILE_BYTES = 32 << 20
# After n, a first line may state values such as the optimum.
MAX_EXTRA_NUMBERS = 3

# A spreadsheet's error, such as #N/A or #REF!, is a cell. Excel's first line "sep=;" is not data.
_COMMENT = re.compile(
    r"(?<![^\s\d.])(?:#(?!N/A|[A-Z/0]+[!?])|//).*|^[^\S\n]*+%.*|\Asep=.$", re.MULTILINE
)
_LINE = re.compile(r"^[^\S\n]*+\S.*", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
_POINTED = re.compile(r"(?<!\d)\d*+\.\d*+[eE]?")
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")

Lines = list[list[float]]


@overload
def read(path: PathLike, *, linear: Literal[False] = False) -> tuple[Matrix, Matrix]: ...
@overload
def read(path: PathLike, *, linear: Literal[True]) -> tuple[Matrix, Matrix, Matrix]: ...
def read(path: PathLike, *, linear: bool = False) -> tuple[Matrix, ...]:
    """Read the flow and distance matrices of an instance.

    The file holds n and then both matrices row by row, as in QAPLIB, or only the matrices with a
    line for each row, as in a CSV file. A third matrix holds linear costs, with `inf` for a
    forbidden assignment. # starts a comment.

    Parameters
    ----------
    path : path
        The file, plain or compressed. It may unpack to 32 MiB, and n may be up to 1,000.
    linear : bool, default False
        Also return the linear costs, which are zeros if the file has none.

    Returns
    -------
    tuple of arrays
        `flow`, `distance` and, if asked for, `linear`. Each is n × n.

    Raises
    ------
    ValueError
        With the line or the likely cause, for a file that cannot be read exactly. Also for linear
        costs that are not zero and were not asked for.
    """
    linear = switch("linear", linear)
    text, separator = table_text(path)
    try:
        lines, cells = _lines(text, separator)
        refuse_grouping(text, separator)
        n, entries = _entries(lines, cells, is_csv=bool(separator))
        if math.inf in entries[: 2 * n * n]:
            raise ValueError("only a third matrix, of linear costs, may hold inf")
    except ValueError as fault:
        raise ValueError(f"{path}: {plain(fault)}") from None
    flow, distance, third = np.pad(entries, (0, 3 * n * n - len(entries))).reshape(3, n, n)
    if third.any() and not linear:
        raise ValueError(f"{path} has a third matrix, of linear costs: read it with linear=True")
    return (flow, distance, third) if linear else (flow, distance)


def table_text(path: PathLike) -> tuple[str, str | None]:
    """A file without its comments, and the mark between its cells unless that is white space."""
    text = _COMMENT.sub("", with_ascii_symbols(as_displayed(read_text(path, MAX_FILE_BYTES))))
    return text, next((mark for mark in ";," if mark in text), None)


def _lines(text: str, separator: str | None) -> tuple[Lines, set[int]]:
    """The numbers on each line that has any, and how many cells those lines have, empty or not."""
    most = 3 * MAX_SIZE**2 + 1 + MAX_EXTRA_NUMBERS
    if len(text.replace(separator or " ", " ").split(maxsplit=most)) > most:
        raise ValueError(f"it holds more numbers than the limit of n = {MAX_SIZE} allows")
    lines, cells = [], set()
    for line in _LINE.finditer(text):
        try:
            if words := words_of(line[0], separator):
                lines.append([number_in(word) for word in words])
                cells.add(line[0].count(separator or "\t") + 1)
        except (ValueError, csv.Error) as fault:
            raise ValueError(f"line {_line_at(text, line.start())}: {fault}") from None
    return lines, cells


def words_of(line: str, separator: str | None) -> list[str]:
    """Without the empty cells with which spreadsheets pad their rows."""
    if separator is None:
        return [word for quoted in line.split() if (word := quoted.strip('"'))]
    cells = next(csv.reader([line.rstrip(f"{separator} \t")], delimiter=separator))
    words = [cell.strip().strip('"') for cell in cells]
    while words and not words[-1]:
        words.pop()
    return words


def _line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def refuse_grouping(text: str, separator: str | None) -> None:
    """Where the comma is the decimal mark, 1.200 is 1200. A number such as 0.5 rules that out.

    Such a spreadsheet writes semicolons or tabs. Elsewhere only a last digit of 0 is suspect.
    """
    is_local, suspect = separator == ";" or (not separator and "\t" in text), None
    for found in _POINTED.finditer(text):
        if not _GROUPED.fullmatch(found[0]):
            return
        if suspect is None and (is_local or found[0].endswith("0")):
            suspect = found
    if suspect:
        word = suspect[0]
        raise ValueError(
            f"line {_line_at(text, suspect.start())}: the point in {word} may group thousands: "
            f"write {word.replace('.', '')} and the like, or {word}0 if it is a decimal point"
        )


def number_in(word: str) -> float:
    if _NUMBER.fullmatch(word) and math.isfinite(value := float(word)):
        return value
    if word.lower() in ("inf", "+inf", "infinity"):
        return math.inf
    hint = ""
    if re.match(r"[^\W\d]", word) and word.lower() != "nan":
        hint = ": put # before a title or a comment"
    elif re.search(r"\d[,'\s]+[-\d]", word):
        hint = ": use a decimal point, no thousands separator, and one kind of separator"
    raise ValueError(f"expected a number, not {repr(word[:40]) if word else 'an empty cell'}{hint}")


def _entries(lines: Lines, cells: set[int], is_csv: bool) -> tuple[int, list[float]]:
    """n, and the entries of two or three matrices."""
    if not lines:
        raise ValueError("it is empty; expected n and then two n × n matrices")
    widths, numbers = list(map(len, lines)), list(chain.from_iterable(lines))
    n = widths[0]
    if set(widths) == {n} and len(lines) in (2 * n, 3 * n) and (is_csv or n > 1):
        if len(lines) == 3 * n and len(lines) / 2 in cells:
            raise ValueError(
                f"its {len(lines)} rows end in empty cells, so they may be two matrices that lack "
                f"entries: fill the cells, or put n = {n} on a line of its own before them"
            )
        if not is_csv and numbers[0] == n <= 1 + MAX_EXTRA_NUMBERS:
            raise _unclear("either its first line is a header and a row is missing", n)
        if not is_csv and 1 + 2 * numbers[0] * numbers[0] == len(numbers):
            raise _unclear(f"either its first number is n = {numbers[0]:g}", n)
        return n, numbers
    if not is_csv:
        return _after_size(numbers, widths)
    n = mode(widths[1:] or widths)  # rows are counted: a decimal comma would pass for two numbers
    has_size = numbers[0] == n and widths[0] <= 1 + MAX_EXTRA_NUMBERS
    _require_rows(widths[has_size:], n)
    return n, numbers[widths[0] * has_size :]


def _require_rows(widths: list[int], n: int) -> None:
    for row, width in enumerate(widths, 1):
        if width != n:
            raise ValueError(f"row {row} of the matrices has {width} cells, where others have {n}")
    if len(widths) not in (2 * n, 3 * n):
        raise ValueError(f"it has {len(widths)} rows of {n} cells, and two matrices need {2 * n}")


def _after_size(numbers: list[float], widths: list[int]) -> tuple[int, list[float]]:
    size, extra = numbers[0], widths[0] - 1
    if not (size.is_integer() and 1 <= size <= MAX_SIZE):
        raise ValueError(
            f"it starts with {size:g}; expected a size n from 1 to {MAX_SIZE}, "
            "or else 2n lines of n numbers"
        )
    n = int(size)
    counts, count = (2 * n * n, 3 * n * n), len(numbers) - 1
    may_be_header = 0 < extra <= MAX_EXTRA_NUMBERS
    if may_be_header and count - extra in counts:
        return n, numbers[1 + extra :]
    # Numbers beside n are entries only if all lines are wrapped alike, and not as rows would be.
    if may_be_header and (set(widths[:-1]) - {max(widths)} or (widths[1:] and widths[0] == n)):
        if count in counts:
            raise _unclear(f"either its first line is a header and the matrices lack {extra}", n)
        count -= extra
    if count not in counts:
        raise ValueError(
            f"it states n = {n}, which needs 2 × {n} × {n} = {2 * n * n:,} matrix entries, "
            f"but holds {count:,}: {_explain_count(n, count)}"
        )
    return n, numbers[1:]


def _unclear(one_reading: str, n: int) -> ValueError:
    return ValueError(
        f"{one_reading}, or that line holds entries for n = {n}: put n on a line of its own"
    )


def _explain_count(n: int, count: int) -> str:
    if count == n:
        return "it looks like a solution file, with one permutation"
    if count == n * n:
        return "the second matrix is missing"
    if count > 0 and 2 * (other := math.isqrt(count // 2)) ** 2 == count:
        return f"that would fit n = {other}"
    if count < 2 * n * n:
        return f"{2 * n * n - count:,} too few, so the file may be cut short"
    beside = f", and {3 * n * n - count:,} too few for a third matrix" * (2 * count > 5 * n * n)
    return f"{count - 2 * n * n:,} too many{beside * (count < 3 * n * n)}"
