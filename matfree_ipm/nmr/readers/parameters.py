"""The `key = value` lines that instruments write beside or above their data."""

from __future__ import annotations

import math
import re
from pathlib import Path

from matfree_ipm.io.text import read_text
from matfree_ipm.nmr.readers.record import MAX_VALUES
from matfree_ipm.nmr.readers.table import parse_number

MAX_PARAMETER_BYTES = 1 << 20  # real files have a few thousand
_ASSIGNMENT = re.compile(r"\s*(\w[^=]*)=(.*)")


class Parameters:
    """Values by key, in any letter case. Of a repeated key the last value holds."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self._entries = {
            match[1].strip().lower(): (match[2].strip().strip('"'), number)
            for number, line in enumerate(text.split("\n"), start=1)
            if (match := _ASSIGNMENT.match(line))
        }

    @classmethod
    def read(cls, path: Path) -> Parameters:
        return cls(read_text(path, MAX_PARAMETER_BYTES), path)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._entries

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return self._entries[key.lower()][0]
        if default is None:
            raise ValueError(f"{self.path} does not give {key}")
        return default

    def number(self, key: str) -> float:
        """A value that is finite and not negative. Prospa marks double precision by a final d."""
        value = parse_number(self.text(key).removesuffix("d"))
        if value is None or not 0 <= value < math.inf:
            raise self.error(key, "is not a number of 0 or more")
        return value

    def count(self, key: str) -> int:
        value = self.number(key)
        if not (value.is_integer() and 1 <= value <= MAX_VALUES):
            raise self.error(key, f"is not a count from 1 to {MAX_VALUES:,}")
        return int(value)

    def error(self, key: str, cause: str) -> ValueError:
        value, line = self._entries[key.lower()]
        return ValueError(f"{self.path}, line {line}: {key} = {value[:40]!r} {cause}")
