"""Many ordinary lines of one section at once, ten times faster than one by one.

Anything unusual or wrong is declined with nothing changed, and is left to the parser.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from matfree_ipm.io.mps.lines import MAX_LINE_LENGTH
from matfree_ipm.io.mps.statements import OBJECTIVE, Statements
from matfree_operators.base import Indices, Vector


class Declined(Exception):
    """These lines need to be read one by one."""


class Lines:
    """The fields of some lines of free format. Line k has `counts[k]` of them, from `firsts[k]`."""

    def __init__(self, text: str, *allowed: int) -> None:
        _require(text.isascii() and not text.startswith("*") and "\n*" not in text)
        codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
        breaks, blank = np.flatnonzero(codes == ord("\n")), codes <= ord(" ")
        _require(np.count_nonzero(codes < ord(" ")) == breaks.size + text.count("\t"))
        counts = np.diff(np.searchsorted(np.flatnonzero(blank[:-1] > blank[1:]), breaks))
        self.counts = counts[counts > 0]
        _require(np.isin(self.counts, allowed).all() and np.diff(breaks).max() <= MAX_LINE_LENGTH)
        _require("csection" not in text.lower())  # the one header with as many fields as data
        self.firsts = np.cumsum(self.counts) - self.counts
        self._fields = np.fromiter(text.split(), object)

    def fields(self, places: Indices) -> list[str]:
        return self._fields[places].tolist()

    def indices(self, places: Indices, declared: dict[str, int]) -> Indices:
        try:
            return np.fromiter(map(declared.__getitem__, self.fields(places)), np.intp, places.size)
        except KeyError:
            raise Declined from None

    def numbers(self, places: Indices) -> Vector:
        try:
            values = np.fromiter(map(float, fields := self.fields(places)), float, places.size)
        except ValueError:
            raise Declined from None
        _require(np.isfinite(values).all() and "_" not in "".join(fields))
        return values

    def pairs(self, rows: dict[str, int]) -> tuple[Indices, Indices, Vector]:
        """The line, the row and the value of each pair that follows a line's first field."""
        lines = np.repeat(np.arange(self.counts.size), self.counts // 2)
        places = self.firsts[lines] + 1 + 2 * (np.diff(lines, prepend=-1) == 0)
        return lines, self.indices(places, rows), self.numbers(places + 1)


def add_rows(found: Statements, text: str) -> None:
    lines = Lines(text, 2)
    kinds, names = lines.fields(lines.firsts), lines.fields(lines.firsts + 1)
    _require(set(kinds) <= {"E", "L", "G"})
    first = len(found.row_types)
    found.rows |= _new(found.rows, names, range(first, first + len(names)))
    found.row_types += kinds


def add_columns(found: Statements, text: str, are_integer: bool) -> None:
    lines = Lines(text, 3, 5)
    owners, rows, values = lines.pairs(found.rows)
    numbers, count = dict.fromkeys(lines.fields(lines.firsts), 0), len(found.columns)
    for name in numbers:
        numbers[name] = found.columns.get(name, count)
        count += numbers[name] == count
    columns, is_cost = lines.indices(lines.firsts, numbers)[owners], rows == OBJECTIVE
    found.costs |= _new(found.costs, columns[is_cost].tolist(), values[is_cost].tolist())
    found.columns |= numbers
    found.integer.update(numbers.values() if are_integer else ())
    found.A.extend(rows[rows >= 0], columns[rows >= 0], values[rows >= 0])


def add_sides(found: Statements, text: str, table: dict[int, float], set_name: str | None) -> None:
    lines = Lines(text, 3, 5)
    _, rows, values = lines.pairs(found.rows)
    _require(set(lines.fields(lines.firsts)) == {set_name} and (rows >= 0).all())
    table |= _new(table, rows.tolist(), values.tolist())


def add_bounds(found: Statements, text: str, set_name: str | None) -> None:
    lines = Lines(text, 3, 4)
    kinds = np.array(lines.fields(lines.firsts))
    is_free, columns = kinds == "FR", lines.indices(lines.firsts + 2, found.columns)
    _require(np.where(lines.counts == 3, is_free, np.isin(kinds, ("LO", "UP", "FX"))).all())
    _require(set(lines.fields(lines.firsts + 1)) == {set_name})
    values = np.zeros(kinds.size)
    values[~is_free] = lines.numbers(lines.firsts[~is_free] + 3)
    lower, upper = (
        _new(
            table, columns[kinds != other].tolist(), np.where(is_free, far, values)[kinds != other]
        )
        for table, other, far in ((found.lower, "UP", -np.inf), (found.upper, "LO", np.inf))
    )
    found.lower |= lower
    found.upper |= upper


def _new(table: dict[Any, Any], keys: list[Any], values: Iterable[Any]) -> dict[Any, Any]:
    entries = dict(zip(keys, values, strict=True))
    _require(len(entries) == len(keys) and table.keys().isdisjoint(keys))
    return entries


def _require(holds: object) -> None:
    if not holds:
        raise Declined
