"""Vista Clara Helios .hrd files: one echo train a file, one file for each recovery time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from matfree_ipm.nmr.readers.record import Recording, complex_from
from matfree_ipm.nmr.readers.tables.table import NumberTable

SUFFIX = ".hrd"
_SPACING, _ECHOES, _RECOVERY = 1, 2, 8  # places in the line of parameters


def is_helios(table: NumberTable) -> bool:
    """Whether a line of parameters states the length of the line below it."""
    if not 2 <= len(table.lines) <= 3 or table.widths[0] <= _RECOVERY:
        return False
    return table.numbers[_ECHOES] == table.widths[1] and 0 < table.numbers[_SPACING].real < 1


def recovery_time(table: NumberTable) -> float:
    """In ms."""
    if table.widths[0] <= _RECOVERY:
        raise ValueError(f"{table.path}, line {table.lines[0]}: too few Helios parameters")
    return float(table.values[_RECOVERY])


def read_train(table: NumberTable) -> Recording:
    recovery_time(table)
    table.require_rows(3, "parameters, real and imaginary parts make")
    echoes = table.values[_ECHOES]
    for width, line in zip(table.widths[1:], table.lines[1:], strict=True):
        if width != echoes:
            raise ValueError(
                f"{table.path}, line {line}: {width} echoes where the parameters give {echoes:g}"
            )
    real, imaginary = table.values[table.widths[0] :].reshape(2, -1)
    times = table.values[_SPACING] * np.arange(1, real.size + 1)
    return Recording(
        complex_from(real, imaginary), [times], ("cpmg",), ("s",), notes=[*table.notes]
    )


def read_series(tables: Sequence[NumberTable]) -> Recording:
    """A T1–T2 set, in the order of its recovery times."""
    tables = sorted(tables, key=recovery_time)
    trains = [read_train(table) for table in tables]
    first = trains[0].axes or []
    for table, train in zip(tables, trains, strict=True):
        if not np.array_equal(train.axes or [], first):
            raise ValueError(
                f"{table.path}, line {table.lines[0]}: the echo count or spacing differs from "
                f"that of {tables[0].path.name}"
            )
    delays = np.array([recovery_time(table) for table in tables])
    signal = np.array([train.signal for train in trains])
    notes = [note for table in tables for note in table.named_notes()]
    return Recording(signal, [delays, *first], ("ir", "cpmg"), ("ms", "s"), notes=notes)
