"""A Griffe extension that shows docstrings in the API reference as they are written."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import griffe

LISTS = griffe.DocstringSectionParameters | griffe.DocstringSectionAttributes


class GroupedParameters(griffe.Extension):
    """Griffe repeats the entry "C, d" for each name, with the default of the first."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None or obj.is_module or not _is_exported(obj):
            return
        for section in obj.docstring.parsed:
            if isinstance(section, LISTS):
                groups = groupby(section.value, key=lambda entry: entry.description)
                section.value = [_merged(list(entries)) for _, entries in groups]


def _is_exported(obj: griffe.Object) -> bool:
    return not obj.name.startswith("_") or obj.name == "__init__"


def _merged(entries: list[Any]) -> Any:
    first = entries[0]
    first.name, first.value = ", ".join(entry.name for entry in entries), None
    if str(first.annotation) == "Any" or len({str(it.annotation) for it in entries}) > 1:
        first.annotation = None
    return first
