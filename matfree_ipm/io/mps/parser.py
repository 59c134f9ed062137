"""The sections of an MPS file, checked line by line.

HiGHS is not used here, because it misreads without an error: it takes "1,5" for 1 and a set named
like a row for that row, merges sets that are alternatives, and drops entries below 1e-12.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any

from matfree_ipm.io.file_model import FileModel, LineError, refuse_other_case
from matfree_ipm.io.mps import bulk, lines
from matfree_ipm.io.mps.lines import number
from matfree_ipm.io.mps.statements import FREE_ROW, OBJECTIVE, Statements

# In characters. More would leave the cache, and fewer are read faster line by line.
MOST_AT_ONCE, LEAST_AT_ONCE = 2**18, 2**12

_NOT_A_COMMENT = re.compile(r"^(?!\*)[^\S\n]*\S.*", re.MULTILINE)
_SENSE = re.compile("(MIN|MAX)(IMI[SZ]E|IMUM)?")
# How PuLP states it. The pattern starts with the star, which makes the search fast.
_MAXIMIZE_COMMENT = re.compile(r"\*(?<!.\*)[ \t]*(?i:SENSE[ \t]*:[ \t]*MAX)")
# For each type of bound, the sides that it sets. None stands for the value on its line.
_BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "LI": {"lower": None},
    "UP": {"upper": None},
    "UI": {"upper": None},
    "SC": {"upper": None},
    "SI": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


def parse_mps(text: str, progress: Callable[[float], None] = lambda share: None) -> FileModel:
    """Read the text as free format and, failing that, as fixed format."""
    faults = []
    for fixed in (False, True):
        try:
            return _MpsParser(fixed).parse(text, progress).model()
        except LineError as fault:
            faults.append(fault.with_traceback(None))  # which would keep the entries alive
    raise max(faults, key=lambda fault: fault.line)  # the format that got further is the file's


class _MpsParser:
    def __init__(self, fixed: bool) -> None:
        self._fixed, self._found = fixed, Statements()
        self._section: str | None = None
        self._objective: str | None = None
        self._first_set: dict[str | None, str] = {}
        self._in_first_set, self._in_markers = True, False
        # What each further set would have given a value: a table, and a row or column in it.
        self._left_out: dict[tuple[str | None, str], list[tuple[dict[int, float], int]]] = {}
        self._set_name = ""
        self._undeclared: dict[str, None] = {}

    def parse(self, text: str, progress: Callable[[float], None]) -> Statements:
        if _MAXIMIZE_COMMENT.search(text):
            self._found.maximize = True
            self._found.notes["sense"] = "the comment *SENSE:Maximize is taken as the sense"
        start = 0
        while start < len(text):
            end = text.find("\n", start + MOST_AT_ONCE) + 1 or len(text)
            self._take_all(text, start, end)
            progress((start := end) / len(text))
        return self._finish()

    def _take_all(self, text: str, start: int, end: int) -> None:
        """Whole lines. They are halved until each part is ordinary, or short."""
        middle = text.find("\n", (start + end) // 2, end - 1) + 1
        if end - start >= LEAST_AT_ONCE and middle and not self._fixed:
            try:
                return self._take_in_bulk(text[start:end])
            except bulk.Declined:
                pass
            self._take_all(text, start, middle)
            return self._take_all(text, middle, end)
        for line in _NOT_A_COMMENT.finditer(text, start, end):
            try:
                self._take(line[0].rstrip())
            except ValueError as fault:
                position, cause = line.start(), str(fault)
                break
        else:
            return
        raise LineError(text.count("\n", 0, position) + 1, cause)

    def _take_in_bulk(self, text: str) -> None:
        found, set_name = self._found, self._first_set.get(self._section)
        match self._section:
            case "ROWS":
                bulk.add_rows(found, text)
            case "COLUMNS":
                bulk.add_columns(found, text, self._in_markers)
            case "RHS" | "RANGES" as section if self._in_first_set:
                bulk.add_sides(
                    found, text, found.rhs if section == "RHS" else found.ranges, set_name
                )
            case "BOUNDS" if self._in_first_set:
                bulk.add_bounds(found, text, set_name)
            case _:
                raise bulk.Declined

    def _take(self, line: str) -> None:
        if len(line) > lines.MAX_LINE_LENGTH:
            raise ValueError(f"it is longer than {lines.MAX_LINE_LENGTH} characters")
        if self._section == "ENDATA":
            raise ValueError("there is more text after ENDATA")
        if header := lines.header(line, self._section):
            return self._start(*header)
        match self._section, lines.fields(line, self._fixed, self._is_name):
            case "COLUMNS", [_, "'MARKER'", "'INTORG'" | "'INTEND'" as marker]:
                self._in_markers = marker == "'INTORG'"
            case "COLUMNS", [name, *pairs] if len(pairs) in (2, 4):
                self._add_entries(name, pairs)
            case "ROWS", [kind, name]:
                self._add_row(kind.upper(), name)
            case "RHS" | "RANGES" as section, fields if 2 <= len(fields) <= 5:
                self._add_sides(section, fields)
            case "BOUNDS", [kind, *fields] if 1 <= len(fields) <= 3:
                self._add_bound(kind.upper(), fields)
            case "QUADOBJ" | "QSECTION" | "QMATRIX", [name, *pairs] if len(pairs) in (2, 4):
                self._add_hessian(name, pairs)
            case "OBJSENSE" | "OBJNAME" as section, [argument]:
                self._start(section, argument)
            case None | "NAME", _:
                raise ValueError(f"expected a section of an MPS file, not {line[:60]!r}")
            case section, _:
                raise ValueError(f"{line[:80]!r} is neither a line of {section} nor a section")

    def _is_name(self, field: str) -> bool:
        return field in self._found.rows or field in self._found.columns

    def _start(self, section: str, argument: str) -> None:
        self._section, self._in_first_set = section, True
        if feature := lines.UNSUPPORTED_SECTIONS.get(section):
            raise ValueError(f"{feature} ({section}) are not supported")
        if section == "NAME":
            self._found.name = argument.partition(" ")[0]
        elif section == "OBJSENSE" and argument:
            if not (sense := _SENSE.fullmatch(argument.upper())):
                raise ValueError(f"the sense must be MIN or MAX, not {argument!r}")
            self._found.maximize = sense[1] == "MAX"
            self._found.notes.pop("sense", None)
        elif section == "OBJNAME" and argument:
            if self._found.rows:
                raise ValueError("OBJNAME must come before ROWS")
            self._objective = argument
        elif section == "QSECTION" and argument not in ("", self._objective):
            raise ValueError(f"quadratic constraints (QSECTION {argument}) are not supported")

    def _add_row(self, kind: str, name: str) -> None:
        found = self._found
        if kind in ("E", "L", "G"):
            index = len(found.row_types)
            found.row_types.append(kind)
        elif kind != "N":
            raise ValueError(f"a row's type must be N, E, L or G, not {kind!r}")
        elif self._objective in (None, name):
            self._objective, index = name, OBJECTIVE
        else:
            index = FREE_ROW
            found.notes["N"] = f"the objective is {self._objective!r}; other N rows are left out"
        _put(found.rows, name, index, "row", name)

    def _add_entries(self, name: str, pairs: list[str]) -> None:
        found = self._found
        j = found.columns.setdefault(name, len(found.columns))
        if self._in_markers:
            found.integer.add(j)
        for row, field in zip(pairs[::2], pairs[1::2], strict=True):
            i, value = _index(found.rows, row, "row"), number(field, finite=True)
            if i >= 0:
                found.A.add(i, j, value)
            elif i == OBJECTIVE:
                _put(found.costs, j, value, "cost of", name)

    def _add_sides(self, section: str, fields: list[str]) -> None:
        wanted = self._is_wanted(fields.pop(0) if len(fields) % 2 else None)
        table = self._found.rhs if section == "RHS" else self._found.ranges
        for row, field in zip(fields[::2], fields[1::2], strict=True):
            i = _index(self._found.rows, row, "row")
            value = number(field, finite=i == OBJECTIVE)
            if section == "RANGES" and i < 0:
                raise ValueError(f"{row!r} is an N row, which cannot have a range")
            if not wanted:
                self._leave_out(table, i)
            elif i != FREE_ROW:
                _put(table, i, value, f"{section} value of row", row)

    def _add_bound(self, kind: str, fields: list[str]) -> None:
        if kind not in _BOUNDS:
            raise ValueError(f"{kind!r} is not a type of bound")
        found, value = self._found, math.nan
        if None in _BOUNDS[kind].values() or len(fields) == 3 or self._ends_in_value(fields):
            value = number(fields.pop(), finite=False)
        if not fields or (kind in ("SC", "SI") and value <= 0):
            raise ValueError(f"the {kind} bound lacks a column or a usable value")
        set_name = fields[0] if len(fields) == 2 else None
        # Where a field is missing, a set's name or a value would pass for a new column.
        if set_name in found.columns or (set_name is None and "BOUNDS" in self._first_set):
            _index(found.columns, fields[-1], "column")
        tables = {"lower": found.lower, "upper": found.upper}
        if not self._is_wanted(set_name):
            for side in _BOUNDS[kind]:
                self._leave_out(tables[side], found.columns.get(fields[-1], -1))
            return
        j = self._column(fields[-1])
        for side, implied in _BOUNDS[kind].items():
            bound = value if implied is None else implied
            if tables[side].setdefault(j, bound) != bound:
                raise ValueError(f"the {side} bound of {fields[-1]!r} is given twice")
        if kind in ("LI", "UI", "BV", "SI"):
            found.integer.add(j)
        if kind in ("SC", "SI"):
            found.semicontinuous.add(j)

    def _ends_in_value(self, fields: list[str]) -> bool:
        """Whether a bound that needs no value, such as BV, has one and no set's name."""
        if len(fields) != 2 or not lines.is_number(fields[1]):
            return False
        columns, first_set = self._found.columns, self._first_set.get("BOUNDS")
        if fields[0] == first_set or (fields[1] in columns and fields[0] not in columns):
            return False
        if fields[1] in columns:
            raise ValueError(
                f"{fields[0]!r} and {fields[1]!r} are both columns: give the bound a set's name "
                "that is not a column's"
            )
        _index(columns, fields[0], "column")
        return True

    def _add_hessian(self, name: str, pairs: list[str]) -> None:
        j = self._column(name)
        for other, field in zip(pairs[::2], pairs[1::2], strict=True):
            i, value = self._column(other), number(field, finite=True)
            self._found.Q.add(i, j, value)
            if i != j and self._section != "QMATRIX":  # which alone lists both triangles
                self._found.Q.add(j, i, value)

    def _column(self, name: str) -> int:
        """Some writers leave a column out of COLUMNS if it has no cost and is in no row."""
        columns = self._found.columns
        if name not in columns:
            note = f"a column that is not in COLUMNS, such as {name!r}, is added with no entries"
            self._found.notes.setdefault("undeclared", note)
            self._undeclared[name] = None
        return columns.setdefault(name, len(columns))

    def _is_wanted(self, set_name: str | None) -> bool:
        """Sets are alternatives, and the first counts. A line without one continues the last."""
        if set_name is not None:
            first = self._first_set.setdefault(self._section, set_name)
            self._in_first_set, self._set_name = set_name == first, set_name
            if set_name != first:
                note = f"{self._section} sets after {first!r} are left out"
                self._found.notes[self._section] = note
        return self._in_first_set

    def _leave_out(self, table: dict[int, float], index: int) -> None:
        self._left_out.setdefault((self._section, self._set_name), []).append((table, index))

    def _finish(self) -> Statements:
        if self._section != "ENDATA":
            raise ValueError("there is no ENDATA: the file is empty or cut short")
        if self._objective is not None and self._found.rows.get(self._objective) != OBJECTIVE:
            raise ValueError(f"the objective {self._objective!r} is not among the N rows")
        for (section, name), places in self._left_out.items():
            if not any(index in table for table, index in places):
                raise ValueError(
                    f"the {section} set {name!r} shares no entry with {self._first_set[section]!r}"
                    ", so it may be an alternative or an addition: give both one name, or delete it"
                )
        refuse_other_case(self._undeclared, self._found.columns)
        return self._found


def _index(declared: dict[str, int], name: str, what: str) -> int:
    if name not in declared:
        raise ValueError(f"the {what} {name!r} is not declared")
    return declared[name]


def _put(table: dict[Any, Any], key: object, value: object, what: str, name: str) -> None:
    if key in table:
        raise ValueError(f"the {what} {name!r} is given twice")
    table[key] = value
