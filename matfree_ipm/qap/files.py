"""The matrices of an instance from a QAPLIB file, or from a table such as a CSV file."""

from __future__ import annotations

import math
import re
from itertools import accumulate, chain, dropwhile
from statistics import mode
from typing import Literal, overload

import numpy as np

from matfree_ipm.io.files import PathLike
from matfree_ipm.io.text import plain, read_text
from matfree_ipm.io.typography import as_displayed, with_ascii_symbols
from matfree_operators.arguments import switch
from matfree_operators.base import Matrix

# QAPLIB's largest instance has n = 256, in less than 1 MB.
MAX_SIZE = 1000
MAX_FILE_BYTES = 32 << 20
# After n, a first line may state values such as the optimum.
MAX_EXTRA_NUMBERS = 3

_COMMENT = re.compile(r"(?<![^\s\d.])(?:#|//).*|^[^\S\n]*+%.*", re.MULTILINE)
_LINE = re.compile(r"\S.*")
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)

Lines = list[list[float]]


@overload
def read(path: PathLike, *, linear: Literal[False] = False) -> tuple[Matrix, Matrix]: ...
@overload
def read(path: PathLike, *, linear: Literal[True]) -> tuple[Matrix, Matrix, Matrix]: ...
def read(path: PathLike, *, linear: bool = False) -> tuple[Matrix, ...]:
    """Read the flow and distance matrices of an instance.

    The file holds n and then both matrices row by row, as in QAPLIB, or only the matrices with a
    line for each row, as in a CSV file. A third matrix holds linear costs. # starts a comment.

    Parameters
    ----------
    path : path
        The file, plain or in gzip, bzip2 or xz. It may unpack to 32 MiB, and n may be up to 1,000.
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
    text = _COMMENT.sub("", with_ascii_symbols(as_displayed(read_text(path, MAX_FILE_BYTES))))
    separator = next((mark for mark in ";," if mark in text), None)
    try:
        n, entries = _entries(_lines(text, separator), is_csv=bool(separator))
    except ValueError as fault:
        raise ValueError(f"{path}: {plain(fault)}") from None
    flow, distance, third = np.pad(entries, (0, 3 * n * n - len(entries))).reshape(3, n, n)
    if third.any() and not linear:
        raise ValueError(f"{path} has a third matrix, of linear costs: read it with linear=True")
    return (flow, distance, third) if linear else (flow, distance)


def _lines(text: str, separator: str | None) -> Lines:
    """The numbers on each line that has any."""
    most = 3 * MAX_SIZE**2 + 1 + MAX_EXTRA_NUMBERS
    if len(text.replace(separator or " ", " ").split(maxsplit=most)) > most:
        raise ValueError(f"it holds more numbers than the limit of n = {MAX_SIZE} allows")
    lines = []
    for line in _LINE.finditer(text):
        if not (cells := line[0].rstrip(f'{separator or ""}" \t')):  # spreadsheets pad their rows
            continue
        words = cells.split(separator, most)
        try:
            lines.append([_number(word.strip().strip('"')) for word in words])
        except ValueError as fault:
            number = text.count("\n", 0, line.start()) + 1
            raise ValueError(f"line {number}: {fault}") from None
    return lines


def _number(word: str) -> float:
    if _NUMBER.fullmatch(word) and math.isfinite(value := float(word)):
        return value
    hint = ""
    if re.match(r"[^\W\d]", word) and word.lower() not in ("nan", "inf"):
        hint = ": put # before a title or a comment"
    elif re.search(r"\d[,'\s]+[-\d]", word):
        hint = ": use a decimal point, no thousands separator, and one kind of separator"
    raise ValueError(f"expected a number, not {repr(word[:40]) if word else 'an empty cell'}{hint}")


def _entries(lines: Lines, is_csv: bool) -> tuple[int, list[float]]:
    """n, and the entries of two or three matrices."""
    if not lines:
        raise ValueError("it is empty; expected n and then two n × n matrices")
    widths, numbers = list(map(len, lines)), list(chain.from_iterable(lines))
    is_table = len(set(widths)) == 1 and len(lines) in (2 * widths[0], 3 * widths[0])
    if is_csv:  # rows are counted, since a decimal comma would pass for two numbers
        n = mode(widths[1:] or widths)
        has_size = not is_table and numbers[0] == n and widths[0] <= 1 + MAX_EXTRA_NUMBERS
        _require_rows(widths[has_size:], n)
        return n, numbers[widths[0] * has_size :]
    try:
        return _after_size(numbers, widths)
    except ValueError:
        if is_table and widths[0] > 1:
            return widths[0], numbers
        raise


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
    if count - extra in counts and (extra <= MAX_EXTRA_NUMBERS or count not in counts):
        return n, numbers[1 + extra :]
    if extra <= MAX_EXTRA_NUMBERS and _has_header(n, widths):
        count -= extra
    if count not in counts:
        raise ValueError(
            f"it states n = {n}, which needs 2 × {n} × {n} = {2 * n * n:,} matrix entries, "
            f"but holds {count:,}: {_explain_count(n, count)}"
        )
    return n, numbers[1:]


def _has_header(n: int, widths: list[int]) -> bool:
    """Whether the first line stands apart from lines that end where rows do.

    Then its further numbers are not entries, even if as many entries are missing further down.
    """
    extra, ends = widths[0] - 1, list(accumulate(widths[1:]))
    if len(set(widths[:-1])) <= 1 or extra == n:
        return ends == [n]  # as in a solution file
    # From the place of the missing entries on, the rows end that much earlier.
    has_whole_rows = all((end + extra) % n == 0 for end in dropwhile(lambda k: k % n == 0, ends))
    row_ends = {*range(n, ends[-1], n)}
    has_wrapped_rows = n > 2 * extra and row_ends <= {*ends, *(end + extra for end in ends)}
    return has_whole_rows or has_wrapped_rows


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
