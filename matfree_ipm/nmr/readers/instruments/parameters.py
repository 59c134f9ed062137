"""The `key = value` lines that instruments write beside or above their data."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Self

from matfree_ipm.io.text import read_text
from matfree_ipm.nmr.readers.limits import MAX_VALUES
from matfree_ipm.nmr.readers.tables.notation import parse_number

MAX_PARAMETER_BYTES = 1 << 20  # real files have a few thousand
_ASSIGNMENT = re.compile(r"\s*(\w[^=]*)=(.*)")
_GROUPED = re.compile(r"[1-9]\d{0,2},\d\d0")  # instruments write no zero at the end of decimals
_JCAMP_LABEL = re.compile(r"\s*##\$?(\w+)\b[^=]*=(.*)")
_JCAMP_ARRAY = re.compile(r"\(\s*0\s*\.\.\s*\d+\s*\)(.*)")
_JCAMP_ARRAYS = ("d", "p")  # the delays and the pulses


class ParameterList:
    """Values by key, in any letter case. Of a repeated key the last value holds."""

    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self._entries = self._parse(text)

    @staticmethod
    def _parse(text: str) -> dict[str, tuple[str, int]]:
        """The value and the line of each key."""
        return {
            match[1].strip().lower(): (match[2].strip().strip('"'), number)
            for number, line in enumerate(text.split("\n"), start=1)
            if (match := _ASSIGNMENT.match(line))
        }

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(read_text(path, MAX_PARAMETER_BYTES), path)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._entries

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return self._entries[key.lower()][0]
        if default is None:
            raise ValueError(f"{self.path} does not give {key}")
        return default

    def signed_number(self, key: str) -> float:
        """A finite value. Prospa marks double precision by a final d."""
        if _GROUPED.fullmatch(self.text(key)):
            raise self.error(key, "seems to group thousands: write it without the comma")
        value = parse_number(self.text(key).removesuffix("d"))
        if value is None or not math.isfinite(value):
            raise self.error(key, "is not a number")
        return value

    def number(self, key: str) -> float:
        if (value := self.signed_number(key)) < 0:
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


class JcampParameters(ParameterList):
    """TopSpin's `##$KEY= value` lines. Delays and pulses have their usual names, such as D20."""

    @staticmethod
    def _parse(text: str) -> dict[str, tuple[str, int]]:
        entries, array, index = {}, "", 0
        for number, line in enumerate(text.split("\n"), start=1):
            line = line.partition("$$")[0]
            if label := _JCAMP_LABEL.match(line):
                key, value = label[1].lower(), label[2].strip()
                entries[key] = (value.strip("<>"), number)
                start = _JCAMP_ARRAY.match(value) if key in _JCAMP_ARRAYS else None
                array, index, line = (key, 0, start[1]) if start else ("", 0, "")
            for value in line.split() if array else ():
                entries[f"{array}{index}"] = (value, number)
                index += 1
        return entries
