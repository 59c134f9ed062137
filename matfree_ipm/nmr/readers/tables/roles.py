"""Find the columns that hold an axis, and the unit that the file states for it."""

from __future__ import annotations

import numpy as np

from matfree_ipm.nmr.readers.tables.column import Column, unclear
from matfree_ipm.nmr.readers.tables.labels import unit_in_title
from matfree_ipm.nmr.readers.tables.table import quoted
from matfree_ipm.nmr.readers.tables.vocabulary import SIGNALS, Role
from matfree_ipm.nmr.readers.units import UNITS, is_unit, spell_unit, words, written_unit


def labelled_axes(columns: list[Column]) -> list[Column]:
    """The columns whose labels name a time or a b-value, and whose numbers vary."""
    varying = [c for c in columns if c.varies and not np.iscomplexobj(c.values)]
    symbols = [c for c in varying if c.role is Role.SYMBOL or (c.unit and c.role is Role.UNKNOWN)]
    named = [c for c in varying if c.role in (Role.DELAY, Role.TIME)]
    named += [c for c in symbols if c.units and not is_unit(c.label.text)]
    if named := list(filter(_may_be_axis, named)):
        _require_no_title(named[0], columns)
        return sorted(named, key=lambda column: column.index)
    # T, x and b may also be a temperature, R's index or a sample, so they must come first.
    leading = next((c for c in varying if c.role is not Role.INDEX), None)
    letters = [c for c in symbols if c.label.text[0] in "tT" and c.label.text != "T"]
    letters += [c for c in symbols if is_unit(c.label.text)]
    letters += [c for c in symbols if c is leading and not (c.counts and c.label.text in "xX")]
    return [c for c in symbols if letters and _letter(c) == _letter(letters[0])]


def unlabelled_axis(columns: list[Column]) -> Column:
    """The only column beside labelled signals, or the first of two. It must rise as times do."""
    for column in columns:
        if column.role in (Role.DELAY, Role.TIME) and not column.numeric:
            column.numbers(np.arange(column.values.size))
    table, numeric = columns[0].table, [column for column in columns if column.numeric]
    free = [column for column in numeric if column.role in (Role.UNKNOWN, Role.SYMBOL)]
    labelled = any(column.role in SIGNALS for column in numeric)
    # The times may be the index, so with one the other columns are no pair of axis and signal.
    index = next((c for c in numeric[:1] if c.counts or c.role is Role.INDEX), None)
    clear = len(free) == 2 - labelled and (labelled or index is None or index.label.text)
    if clear and free[0].rises and not free[0].counts:
        return free[0]
    cause = "no label says which column holds the times or b-values"
    if index is not None:
        cause += f", and {index} may just number the rows"
    if any(column.role is Role.DEPTH for column in numeric):
        cause += "; decays by depth are for nmr.read_stack (--stack)"
    signal = ("real", "imag") if len(numeric) - bool(index) == 3 else ("signal",)
    raise unclear(table, cause, *["skip"] * bool(index and len(numeric) > 2), "time", *signal)


def unit_of(axis: Column, columns: list[Column]) -> str | None:
    """The unit in the axis's cells or labels, in the column after it, or in a title."""
    stated = axis.units
    for column in columns:
        if column.index == axis.index + 1 and not column.numeric:
            units = {spell_unit(text) for text in set(column.texts) if text}
            stated |= units if units & set(UNITS) else set()
    if len(stated) > 1:
        source = axis.table.cells.source
        raise ValueError(f"{source}: {axis} has the units {' and '.join(sorted(stated))}: keep one")
    return stated.pop() if stated else written_unit(axis.label.text) or unit_in_title(axis.table)


def _require_no_title(axis: Column, columns: list[Column]) -> None:
    """A title such as "Recovery time" also falls into as many words as there are columns."""
    for before in (c for c in columns if c.index == axis.index - 1 and c.role is Role.UNKNOWN):
        phrase = f"{before.label.text} {axis.label.text}"
        if before.rises and any(phrase in text.lstrip() for text in axis.table.header_texts):
            raise unclear(axis.table, f"{quoted(phrase)} may be one name or two", "time", "signal")


def _may_be_axis(column: Column) -> bool:
    """A label such as "delay 5 ms" names a sample, unless the numbers are like times."""
    return column.rises or not any(map(str.isdigit, words(column.label.text)[1:-1]))


def _letter(column: Column) -> tuple[str, list[str]]:
    return column.label.text[:1], words(column.label.text)[:1]
