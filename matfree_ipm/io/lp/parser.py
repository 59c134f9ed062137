"""The sections of an LP file.

HiGHS is not used here, because it takes a no-break space or a typeset minus sign for part of a
name, and so reads another model without an error.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from matfree_ipm.io.file_model import FileModel, Triplets, filled, refuse_other_case
from matfree_ipm.io.lp import tokens
from matfree_ipm.io.lp.names import ColumnIndex
from matfree_ipm.io.text import with_ascii_symbols

_START = re.compile(r"\s*+(\\|(min|max)(imi[sz]e|imum)?\b)", re.IGNORECASE)
_COMMENT = re.compile(r"\\.*")
_UNNAMED_ROW = "row {}"  # no label can hold a space


def is_lp(text: str) -> bool:
    return bool(_START.match(text))


def parse_lp(text: str, progress: Callable[[float], None] = lambda share: None) -> FileModel:
    return _LpParser(with_ascii_symbols(_COMMENT.sub("", text))).parse(progress)


class _LpParser:
    def __init__(self, text: str) -> None:
        self._cursor = tokens.Cursor(text)
        self._columns = ColumnIndex(self._cursor)
        self._maximize, self._offset = False, 0.0
        self._costs: dict[int, float] = {}
        self._hessian: dict[tuple[int, int], float] = {}
        self._A = Triplets()
        self._row_names: list[str] = []
        self._row_sides: dict[str, dict[int, float]] = {"lower": {}, "upper": {}}
        self._bounds: dict[str, dict[int, float]] = {"lower": {}, "upper": {}}
        self._kinds: dict[str, set[int]] = {
            kind: set() for kind in ("integer", "binary", "semicontinuous")
        }
        self._notes: dict[str, str] = {}
        self._undeclared: dict[str, None] = {}  # columns that first appear outside an expression

    def parse(self, progress: Callable[[float], None]) -> FileModel:
        cursor = self._cursor
        section = cursor.require(tokens.SECTION, "Minimize or Maximize").lastgroup
        if section in ("minimize", "maximize"):
            self._maximize = section == "maximize"
            cursor.take(tokens.LABEL)
            self._costs, self._offset = self._expression(is_objective=True)
            section = cursor.require(tokens.SECTION, "+, - or the next section").lastgroup
        while section != "end":
            if section in ("minimize", "maximize"):
                raise cursor.error("there can be only one objective, and it must come first")
            if section == "unsupported":
                raise cursor.error(
                    "special ordered sets, piecewise-linear objectives, user cuts, "
                    "and lazy or general constraints are not supported"
                )
            while not self._is_at_section(section):
                self._statement(section)
                progress(cursor.position / len(cursor.text))
            section = cursor.require(tokens.SECTION, "End").lastgroup
        cursor.require(tokens.FILE_END, "nothing after End")
        self._columns.refuse_lookalikes()
        refuse_other_case(self._undeclared, self._columns)
        return self._model()

    def _is_at_section(self, current: str | None) -> bool:
        cursor = self._cursor
        if not (found := cursor.peek(tokens.SECTION)):
            return bool(cursor.peek(tokens.FILE_END))
        word, after = found[0].lstrip(), cursor.text[found.end() : found.end() + 80]
        if current == "rows":  # a row without a label may start with a column such as "gen"
            return not after.lstrip(" \t").startswith(("+", "-"))
        starts_line = found[0].endswith(f"\n{word}")
        return current == "bounds" or word not in self._columns or starts_line

    def _statement(self, section: str | None) -> None:
        cursor = self._cursor
        if cursor.peek(tokens.SECTION_WITH_COLON):  # which would pass for the label of a row
            raise cursor.expected("a section's keyword without a colon")
        if section in self._kinds:
            self._kinds[section].add(self._column(cursor.require(tokens.NAME, "a name")[1]))
            return
        if section == "rows":
            self._row()
        else:
            self._bound()
        # Otherwise "x >= 2 + y" would end at the 2, and the rest would start the next row.
        if not any(map(cursor.peek, (tokens.LINE_END, tokens.LABEL, tokens.SECTION))):
            raise cursor.expected("the end of the line")

    def _row(self) -> None:
        i, label = len(self._row_names), self._cursor.take(tokens.LABEL)
        self._row_names.append(label[1] if label else _UNNAMED_ROW.format(i + 1))
        left = self._left_side()
        entries, constant = self._expression(is_objective=False)
        for side, value in self._sides(left).items():
            self._row_sides[side][i] = value - constant
        self._A.add_row(i, entries)

    def _bound(self) -> None:
        left = self._left_side()
        name = self._cursor.require(tokens.NAME, "a bound such as 0 <= x <= 1")[1]
        j = self._column(name)
        is_free = not left and self._cursor.take(tokens.FREE)
        sides = {"lower": -math.inf, "upper": math.inf} if is_free else self._sides(left)
        for side, value in sides.items():
            earlier = self._bounds[side].get(j, value)
            # The format lets the later bound count, where a reader would expect both to hold.
            if value < earlier if side == "lower" else value > earlier:
                raise self._cursor.error(
                    f"the {side} bound of {name!r} would undo an earlier one: delete one of them"
                )
            self._bounds[side][j] = value

    def _column(self, name: str) -> int:
        if name not in self._columns:
            self._undeclared[name] = None
        return self._columns[name]

    def _left_side(self) -> dict[str, float]:
        if not (value := self._cursor.take(tokens.LEFT_SIDE)):
            return {}
        comparison = self._cursor.require(tokens.COMPARISON, "<=, >= or =")[1]
        return dict.fromkeys(_limited(comparison, "lower", "upper"), _signed(value))

    def _sides(self, left: dict[str, float]) -> dict[str, float]:
        """Those on the left together with the one on the right."""
        cursor = self._cursor
        if left and not cursor.peek(tokens.COMPARISON):
            return left
        comparison = cursor.require(tokens.COMPARISON, "+, -, <=, >= or =")[1]
        value = _signed(cursor.require(tokens.VALUE, "a number"))
        right = dict.fromkeys(_limited(comparison, "upper", "lower"), value)
        if left.keys() & right.keys():
            raise cursor.error("two comparisons must both be <= or both be >=")
        return left | right

    def _expression(self, is_objective: bool) -> tuple[dict[int, float], float]:
        """The coefficient of each column, and the constant."""
        cursor, columns, is_first = self._cursor, self._columns, True
        entries: dict[int, float] = {}
        constant = 0.0
        while (term := cursor.peek(tokens.TERM)) and (term["signs"] or is_first):
            is_first, name, end = False, term["name"], term.end()
            if is_objective and name and self._ends_objective(term):
                name, end = None, term.end("number")
            if name:
                cursor.position = end
                self._undeclared.pop(name, None)
                if (j := columns[name]) in entries and not is_objective:
                    self._note("repeat", f"the coefficients of {name!r} in one row are added up")
                entries[j] = entries.get(j, 0.0) + _signed(term)
            elif term["number"]:
                cursor.position = end
                constant += _signed(term)
                columns.note_constant(term["number"])
            elif opening := cursor.take(tokens.OPENING):
                if not is_objective:
                    raise cursor.error("quadratic constraints are not supported")
                self._quadratic(_sign(opening))
            elif term["signs"]:
                raise cursor.expected("a term")
        if not (math.isfinite(constant) and all(map(math.isfinite, entries.values()))):
            raise cursor.error("a coefficient must be finite")
        return entries, constant

    def _ends_objective(self, term: re.Match[str]) -> bool:
        """Whether the name after a constant, or in an empty objective, is the next keyword."""
        if term["signs"] and not term["number"]:
            return False
        found = tokens.SECTION.match(self._cursor.text, term.start("name"))
        if not found or found.lastgroup not in ("rows", "bounds", "end"):
            return False
        return "\n" in term[0][max(term.end("number") - term.start(), 0) :] or " " in found[0]

    def _quadratic(self, sign: float) -> None:
        cursor, is_first = self._cursor, True
        products = []
        while not (closing := cursor.take(tokens.CLOSING)):
            term = cursor.peek(tokens.TERM)
            if not (term and term["name"] and (term["signs"] or is_first)):
                raise cursor.expected("a term such as + 2 x * y, or ]")
            cursor.position, is_first = term.end(), False
            i = self._columns[term["name"]]
            other = cursor.require(tokens.SECOND_FACTOR, "^ 2 or * and a name")["name"]
            products.append((i, self._columns[other] if other else i, _signed(term)))
        for i, j, value in products:
            for place in (i, j), (j, i):
                share = sign * value / (2 if closing["half"] else 1)
                self._hessian[place] = self._hessian.get(place, 0.0) + share

    def _note(self, topic: str, note: str) -> None:
        if topic not in self._notes:
            self._notes[topic] = f"line {self._cursor.line()}: {note}"

    def _model(self) -> FileModel:
        names, m, Q = list(self._columns), len(self._row_names), Triplets()
        for (i, j), value in self._hessian.items():
            Q.add(i, j, value)
        lower = filled(self._bounds["lower"], len(names), 0.0)
        upper = filled(self._bounds["upper"], len(names), np.inf)
        binary = list(self._kinds["binary"])
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        return FileModel(
            name="",
            maximize=self._maximize,
            offset=self._offset,
            c=filled(self._costs, len(names), 0.0),
            Q=Q.matrix("Q", names, names),
            A=self._A.matrix("A", self._row_names, names),
            row_lower=filled(self._row_sides["lower"], m, -np.inf),
            row_upper=filled(self._row_sides["upper"], m, np.inf),
            lower=lower,
            upper=upper,
            column_names=names,
            row_names=self._row_names,
            integer=self._kinds["integer"] | self._kinds["binary"],
            semicontinuous=self._kinds["semicontinuous"],
            notes=list(self._notes.values()),
        )


def _limited(comparison: str, if_less: str, if_greater: str) -> tuple[str, ...]:
    """The sides that a comparison sets."""
    if "<" in comparison:
        return (if_less,)
    return (if_greater,) if ">" in comparison else (if_less, if_greater)


def _sign(found: re.Match[str]) -> float:
    return -1.0 if (found["signs"] or "").count("-") % 2 else 1.0


def _signed(found: re.Match[str]) -> float:
    return _sign(found) * float(found["number"] or 1)
