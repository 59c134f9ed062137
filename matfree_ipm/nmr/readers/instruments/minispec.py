"""Bruker minispec .dps files: an index, the time in ms, and one or two channels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from matfree_ipm.nmr.readers.record import FileLayout, Recording
from matfree_ipm.nmr.readers.tables.column import columns_of
from matfree_ipm.nmr.readers.tables.columns import records_of
from matfree_ipm.nmr.readers.tables.table import NumberTable
from matfree_ipm.nmr.readers.tables.vocabulary import AXES

SUFFIX = ".dps"
_COLUMNS = {3: ("skip", "time", "signal"), 4: ("skip", "time", "real", "imag")}


def read_minispec(table: NumberTable, layout: FileLayout) -> list[Recording]:
    columns = columns_of(table, layout.columns)
    indexed = len(columns) in _COLUMNS and not (columns[0].finite.real % 1).any()
    if layout.columns or not indexed or any(column.role in AXES for column in columns[:1]):
        return records_of(table, layout)
    records = records_of(table, replace(layout, columns=_COLUMNS[len(columns)]))
    for record in records:
        if record.units == (None,):
            record.units, record.customary = ("ms",), True
        # The format is that of echo trains, but a recovery can be saved in it too.
        first, *_, last = np.array_split(np.abs(record.signal), 4)
        if last.size and first.mean() > last.mean():
            record.kernels = ("cpmg",)
    return records
