"""Numbers as they are written: decimal commas, grouped thousands, complex values, and units."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.units import UNITS, spell_unit

_SIGN, _GAP = r"[-+−]?", r"[ '’\xa0\u2009\u202f]"
_EXPONENT = r"(?:[eEdD][-+−]?\d+)?"
_PLAIN = rf"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+){_EXPONENT}"
_GROUPS = rf"[1-9]\d{{0,2}}(?P<gap>[.,]|{_GAP})\d{{3}}(?:(?P=gap)\d{{3}})*(?:(?!(?P=gap))[.,]\d+)?"
_REAL = re.compile(rf"{_SIGN}(?:{_GROUPS}|{_PLAIN})")
_COMPLEX = re.compile(rf"\(?({_SIGN}{_PLAIN}) ?\+?([-+−]) ?({_PLAIN})\*?[ijIJ]\)?")
_QUANTITY = re.compile(rf"({_REAL.pattern})\s*(?![eEdD][-+−]?\d)([^\W\d].{{0,15}})")
_GROUPED = re.compile(rf"^{_SIGN}{_GROUPS}$", re.MULTILINE)
_MISSING = re.compile(r"\W*|#.*|[-+]?(nan|inf\w*|1\.#\w+)|<?n[./]?[ad]\.?>?|null|none", re.I)
_SPELLING = str.maketrans({"−": "-", "d": "e", "D": "e", ",": ".", '"': None, "'": None})
_AMBIGUOUS = {mark: re.compile(rf"^{_SIGN}[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.M) for mark in ".,"}
_DECIMAL = {  # a number that shows its decimal mark, itself or by grouping with the other mark
    mark: re.compile(
        rf"(?!{_AMBIGUOUS[mark].pattern})^{_SIGN}(?:(?:\d*|\d{{1,3}}(?:(?:[{other}]|{_GAP})\d{{3}})+)"
        rf"[{mark}]\d+{_EXPONENT}|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})$",
        re.MULTILINE,
    )
    for mark, other in (".,", ",.")
}
# The two readings of "3,902" are three decades apart. The one that is nearer to the numbers
# above and below holds, if it is nearer by this many decades.
_CLEAR_DECADES = 0.5


class Stored(str):
    """A cell that a workbook stores as a number, so that its point is a decimal point."""


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any notation, perhaps with the unit of an axis."""
    return bool(_REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell) or split_unit(cell)[1])


def is_missing(cell: str) -> bool:
    """Whether a cell stands where a number should be: it is empty, NaN, n/a or #REF!, say."""
    return _MISSING.fullmatch(cell) is not None


def split_unit(cell: str) -> tuple[str, str | None]:
    """The number and the unit of "0.6 ms". Any other cell comes back whole."""
    if (match := _QUANTITY.fullmatch(cell)) and (unit := spell_unit(match[3])) in UNITS:
        return match[1], unit
    return cell, None


def parse_number(field: str) -> float | None:
    """The value of a field with a decimal point or comma, or None if it is not a number."""
    try:
        return float(field.translate(_SPELLING))
    except ValueError:
        return None


def read_numbers(
    rows: Sequence[Sequence[str]], where: Callable[[int], str], separator: str | None
) -> tuple[Any, list[str]]:
    """The values of all cells in one array, with NaN for those that hold none, and any notes."""
    cells = list(chain.from_iterable(rows))
    values = _floats(cells)
    if values is not None and not _may_be_grouped(cells, len(rows[0])):
        return values, []
    text = "\n".join("" if type(cell) is Stored else cell.strip() for cell in cells)
    notes: list[str] = []
    grouping = [
        mark for mark in ".," if _groups_thousands(mark, text, rows, where, separator, notes)
    ]

    def ungrouped(number: re.Match[str]) -> str:
        gap = number["gap"]
        if gap in ".," and gap not in grouping and _AMBIGUOUS[gap].match(number[0]):
            return number[0]
        return number[0].replace(gap, "")

    plain = _GROUPED.sub(ungrouped, text).replace(",", ".").split("\n")
    plain = [new or old for new, old in zip(plain, cells, strict=True)]
    values = _floats(plain)
    return np.array([_value(cell) for cell in plain]) if values is None else values, notes


def _may_be_grouped(cells: list[str], width: int) -> bool:
    """Whether all points are ambiguous, and some column has numbers with and without one."""
    if not all(_AMBIGUOUS["."].match(cell.strip()) for cell in cells[:width] if "." in cell):
        return False
    columns = (cells[k::width] for k in range(width))
    mixed = any(0 < "".join(column).count(".") < len(column) for column in columns)
    return mixed and all(_AMBIGUOUS["."].match(cell.strip()) for cell in cells if "." in cell)


def _floats(cells: list[str]) -> Any:
    try:
        return np.array(cells, float)
    except ValueError:
        return None


def _value(cell: str) -> complex:
    try:
        return float(cell)
    except ValueError:
        if parts := _COMPLEX.fullmatch(cell):
            return complex(_value(parts[1]), _value(parts[2] + parts[3]))
    return float(cell.translate(_SPELLING)) if re.fullmatch(_SIGN + _PLAIN, cell) else math.nan


def _groups_thousands(
    mark: str,
    text: str,
    rows: Sequence[Sequence[str]],
    where: Callable[[int], str],
    separator: str | None,
    notes: list[str],
) -> bool:
    """Whether the mark in numbers like "3,902" groups thousands, as the other numbers show."""
    other = "," if mark == "." else "."
    example = mark in text and _AMBIGUOUS[mark].search(text)
    if not example:
        return False
    own, opposite = (m in text and bool(_DECIMAL[m].search(text)) for m in (mark, other))
    if own and not opposite:
        return False
    grouped = _nearer_if_grouped(rows, mark)
    if grouped is None and opposite and not own:
        grouped = True
    if grouped is None and not own and not _AMBIGUOUS[other].search(text):
        # Semicolons separate the fields where the comma is the decimal mark.
        grouped = False if mark == "." or separator == ";" else None
    decimal, whole = example[0].replace(",", "."), example[0].replace(mark, "")
    if grouped is None:
        row = next(i for i, cells in enumerate(rows) if example[0] in map(str.strip, cells))
        raise ValueError(
            f"{where(row)}: {example[0]!r} may be {decimal} or {whole}, and the other numbers do "
            "not tell which: save the file with decimal points and without grouped thousands"
        )
    if grouped or mark == ",":
        notes.append(f"Took numbers like {example[0]!r} as {whole if grouped else decimal}.")
    return grouped


def _nearer_if_grouped(rows: Sequence[Sequence[str]], mark: str) -> bool | None:
    """Which reading brings the ambiguous numbers nearer to the clear ones above and below."""
    gains, matches = [], _AMBIGUOUS[mark].match
    unsure = ([type(c) is not Stored and bool(matches(c.strip())) for c in row] for row in rows)
    for (upper, above), (lower, below) in pairwise(zip(rows, unsure, strict=True)):
        for k in range(min(len(upper), len(lower)) if above != below else 0):
            pair = (upper[k], lower[k]) if above[k] else (lower[k], upper[k])
            small, clear = (abs(parse_number(cell) or 0) for cell in pair)
            if above[k] != below[k] and small and 0 < clear < math.inf:
                decades = math.log10(clear) - math.log10(small)
                gains.append(abs(decades) - abs(decades - 3))
    gain = float(np.mean(gains)) if gains else 0.0
    return gain > 0 if abs(gain) >= _CLEAR_DECADES else None
