"""The names of an LP file's columns.

The format declares no names and allows most punctuation in them. So a stray character would make a
new column, and with it another model, if names were not checked.
"""

from __future__ import annotations

import re
import unicodedata

from matfree_ipm.io.lp.tokens import Cursor

_SUBSCRIPTS_AND_DEGREE = "₀₁₂₃₄₅₆₇₈₉°"
_NOT_NAMES = ("inf", "infinity", "nan")
_INDEX = re.compile(r"(?<=\w)\(.*?\)|\[.*?\]")
_ARITHMETIC = re.compile(r"/\(?-?\.?\d|^\(-?[\d.]+\)")
_ENCLOSED = re.compile(r"(?:abs|sqrt|exp|log|ln|sin|cos|min|max|sum|pow)?[({|](.*)[)}|]", re.I)
_EXPONENT = re.compile(r"[eE]\d+")


class ColumnIndex(dict[str, int]):
    """The index of each column. A name gets the next one when it is first looked up."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._unusual: dict[str, int] = {}  # the position of each
        self._exponents: dict[str, int] = {}

    def __missing__(self, name: str) -> int:
        if fault := _fault(name):
            raise self._cursor.error(f"{name[:60]!r} is not a name: {fault}")
        if not (name.isascii() and name.isidentifier()):
            self._unusual[name] = self._cursor.position
        self[name] = len(self)
        return self[name]

    def note_constant(self, number: str) -> None:
        if exponent := _EXPONENT.search(number):
            self._exponents[exponent[0]] = self._cursor.position

    def refuse_lookalikes(self) -> None:
        """Beside a column x, "x;", "(x)", "abs(x)" and an italic x are not other columns."""
        for name, position in self._exponents.items():
            if name in self:
                cause = f"{name!r} is a column, and an exponent here: put a space before it"
                raise self._cursor.error(cause, position)
        seen: dict[str, str] = {}
        for name, position in self._unusual.items():
            normal = unicodedata.normalize("NFKC", name)
            other = seen.setdefault(normal, name)
            if other == name:
                bare = normal.rstrip(".,;")
                enclosed = _ENCLOSED.fullmatch(bare)
                parts = re.split("[,;/]", enclosed[1] if enclosed else bare)
                if all(part in self or re.fullmatch(r"[\d.]+", part) for part in parts):
                    other = next((part for part in parts if part in self), name)
            if other != name:
                cause = f"{name!r} would be another column than {other!r}: correct or rename it"
                raise self._cursor.error(cause, position)


def _fault(name: str) -> str | None:
    if not name.isascii():
        for character in name:
            if not _is_allowed(character):
                return f"it holds U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
    if name.count("(") != name.count(")") or name.count("{") != name.count("}"):
        return "its brackets do not match, and an expression cannot have any"
    if _ARITHMETIC.search(_INDEX.sub("_", name)):
        return "a coefficient is one number before the name, as in 0.5 x. Correct or rename it"
    if name[0] in ",;/" or name[0].isdigit() or not name.strip("."):
        return f"it starts with {name[0]!r}"
    return "a coefficient must be finite" if name.lower() in _NOT_NAMES else None


def _is_allowed(character: str) -> bool:
    kind = unicodedata.category(character)
    is_text = kind[0] in "LM" or kind in ("Nd", "Sc")
    return is_text or character.isascii() or character in _SUBSCRIPTS_AND_DEGREE
