"""The lines of an MPS file: sections, fields in free or fixed format, and numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

from matfree_ipm.io.text import with_ascii_symbols

MAX_LINE_LENGTH = 4096  # ten times what the longest names of modelling tools need

UNSUPPORTED_SECTIONS = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_WITH_ARGUMENT = {"OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX"}
_SECTIONS = {
    *("NAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA"),
    *_WITH_ARGUMENT,
    *UNSUPPORTED_SECTIONS,
}
_FIXED_SPANS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.I | re.ASCII)


def header(line: str, current: str | None) -> tuple[str, str] | None:
    """The section that this line starts and its argument, or None for a line of data.

    Columns are sometimes called RHS or RANGES, and free format need not indent its data.
    """
    first, *rest = line.split()
    keyword = first.upper()
    if keyword == "NAME" and current in (None, "OBJSENSE"):
        return keyword, " ".join(rest)
    if keyword not in _SECTIONS:
        return None
    if not rest or (keyword in _WITH_ARGUMENT and len(rest) == 1):
        return keyword, "".join(rest)
    return (keyword, " ".join(rest)) if keyword == "CSECTION" and line.startswith(first) else None


def fields(line: str, fixed: bool, is_name: Callable[[str], bool]) -> list[str]:
    """The fields of a line of data that are not blank. Those of fixed format may hold spaces.

    From the third field on, $ or * starts a comment, unless it starts a name such as *OBJ*.
    """
    found, aligned = _cut(line) if fixed else (line.split(), len(line))
    if "$" in line or "*" in line:
        for k, field in enumerate(found[2:], 2):
            if field[0] in "$*" and not is_name(field):
                found = found[:k]
                break
    if len(found) > aligned:
        raise ValueError("the fields are not in the columns of fixed format, as earlier ones are")
    return found


def _cut(line: str) -> tuple[list[str], int]:
    """The fields that keep to their columns and any rest of the line, and how many do keep."""
    found, end = [], 0
    for start, stop in _FIXED_SPANS:
        if line[end:start].strip():
            break
        if field := line[start:stop].strip():
            found.append(field)
        end = stop
    rest = line[end:].strip()
    return [*found, rest] if rest else found, len(found)


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(with_ascii_symbols(field)))


def number(field: str, *, finite: bool) -> float:
    """The value of a field that is a number from end to end. Fortran's exponent D is allowed."""
    if not _NUMBER.fullmatch(field := with_ascii_symbols(field)):
        hint = ": use a decimal point and no thousands separator" if "," in field else ""
        raise ValueError(f"{field!r} is not a number{hint}")
    value = float(field.lower().replace("d", "e"))
    if finite and math.isinf(value):
        raise ValueError(f"a coefficient must be finite, not {field}")
    return value
