"""Choose the columns that hold the axis, by their labels and by their numbers."""

from __future__ import annotations

import numpy as np

from matfree_ipm.nmr.readers.tables.column import FEWEST_STEPS, Column, has_even_steps
from matfree_ipm.nmr.readers.tables.labels import unit_in_title
from matfree_ipm.nmr.readers.tables.vocabulary import AXES, Role, is_unit
from matfree_ipm.nmr.readers.units import UNITS, spell_unit, words

_UNNAMED = (Role.UNKNOWN, Role.INDEX, Role.SAMPLE, Role.SYMBOL)


def labelled_axes(columns: list[Column]) -> list[Column]:
    """The columns whose labels name a time or a b-value, and whose numbers vary."""
    varying = [c for c in columns if c.varies and not np.iscomplexobj(c.values)]
    named = [c for c in varying if c.role in (Role.DELAY, Role.TIME) and _may_be_axis(c)]
    symbols = [c for c in varying if (c.role is Role.SYMBOL or c.unit) and c not in named]
    with_unit = [c for c in symbols if (c.unit or c.label.unit()) in UNITS and _may_be_axis(c)]
    if named or (with_unit := [c for c in with_unit if not is_unit(c.label.text) or c.rises]):
        first = (named or with_unit)[0]
        with_unit = [c for c in with_unit if not is_unit(c.label.text) or _is_like(c, first)]
        return sorted(named + with_unit, key=lambda column: column.index)
    # A bare letter may also name a sample or a temperature, so the numbers must agree.
    leading = [c for c in symbols if c is varying[0] and not is_unit(c.label.text)]
    letters = [c for c in symbols if c.rises] or leading
    return [c for c in letters if _is_like(c, letters[0])]


def axis_by_contents(columns: list[Column], notes: list[str]) -> Column:
    """The first column, unless it counts the rows or another is more like an axis."""
    for column in columns:
        if column.role in (Role.DELAY, Role.TIME) and not column.numeric:
            column.numbers(np.arange(column.values.size))
    numeric = [c for c in columns if c.numeric]
    free = [column for column in numeric if column.varies and _is_free(column)] or numeric
    first, *others = free
    rising = [c for c in others if c.rises]
    numbered = first.counts and len(free) > 2 and free[1].rises
    if numbered and (first.role is not Role.UNKNOWN or not first.label.text or _is_even(free[1])):
        first.role = Role.INDEX
        return free[1]
    if not _is_even(first):
        even = [c for c in rising if _is_even(c) and not (c.counts and first.rises)]
        steps = np.diff(first.finite.real)
        unordered = first.finite.real.min() < 0 or (steps.size and steps.min() < 0 < steps.max())
        telling = unordered and first.values.size > FEWEST_STEPS
        if axis := next(iter(even or (rising if telling else [])), None):
            notes.append(f"Took {axis} as the axis, since its numbers rise as times do.")
            return axis
    skipped = any(c.role is Role.OTHER and c.varies and c.index < first.index for c in columns)
    if not _is_free(first) or (skipped and not first.rises):
        raise ValueError(
            f"{first.table.where(0)}: no column holds times or b-values; the first is {numeric[0]}"
        )
    notes.append(f"Took {first} as the axis, since no label names one.")
    return first


def unit_of(axis: Column, columns: list[Column], notes: list[str]) -> str | None:
    """The unit in the axis's cells, in its label, in the column after it, or in a title."""
    if unit := axis.unit or axis.label.unit():
        return unit
    for column in columns:
        if column.index == axis.index + 1 and not column.numeric:
            units = {spell_unit(text) for text in set(column.texts) if text}
            if units & set(UNITS):
                return " and ".join(sorted(units))
    if unit := unit_in_title(axis.table, notes):
        return unit
    if axis.role is Role.INDEX and axis.counts:
        return axis.label.text or None  # a count is no time, unless the caller says so
    # A row of units shows itself by a unit under the signal, or by a short word under the time.
    below = axis.label.below[0] if axis.label.below else ""
    return below if below.isalpha() and below.islower() else None


def _is_free(column: Column) -> bool:
    """Whether its label leaves room for it to be the axis."""
    return column.role in (*_UNNAMED, *AXES) or column.label.unit() in UNITS


def _may_be_axis(column: Column) -> bool:
    """A label such as "delay 5 ms" names a sample, unless the numbers are like times."""
    return column.rises or not any(map(str.isdigit, words(column.label.text)[1:-1]))


def _is_like(column: Column, other: Column) -> bool:
    return words(column.label.text)[:1] == words(other.label.text)[:1]


def _is_even(column: Column) -> bool:
    """Whether the steps are even, on a linear or a logarithmic scale."""
    positive = column.rises and column.finite[0] > 0
    return column.even or (positive and has_even_steps(np.log(column.finite)))
