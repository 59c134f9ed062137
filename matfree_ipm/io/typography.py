"""What web pages and word processors do to text."""

from __future__ import annotations

import re

_INVISIBLE = re.compile(
    "[\xad\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufe00-\ufe0f\ufeff]"
)
_LINE_BREAKS = "\v\f\x85\u2028\u2029"
# A dash between two words may be part of a name, so it is left for the parser to refuse.
_MINUS = re.compile(r"[\u2212\ufe63\uff0d]|(?<!\w)[\u2010-\u2015]|[\u2010-\u2015](?!\w)")
_SYMBOLS = {"≤≦⩽": "<=", "≥≧⩾": ">=", "×·⋅∙\u2217": "*", "∞": "inf", "\u2018\u2019\u2032": "'"}


def as_displayed(text: str) -> str:
    """The text without invisible characters, and with a line feed for every kind of line break."""
    for mark in _LINE_BREAKS:
        text = text.replace(mark, "\n")
    return text if text.isascii() else _INVISIBLE.sub("", text)


def with_ascii_symbols(text: str) -> str:
    """The text with the ASCII spelling of each typeset mathematical symbol."""
    if text.isascii():
        return text
    for symbols, spelling in _SYMBOLS.items():
        for symbol in symbols:
            text = text.replace(symbol, spelling)
    return _MINUS.sub("-", text)
