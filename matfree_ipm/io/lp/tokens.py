"""The words of an LP file, and a cursor that takes them one by one."""

from __future__ import annotations

import re

from matfree_ipm.io.file_model import LineError

_LETTER = r"[^\s\x00-\x1f+\-*^<>=:\[\]]"
_NUMBER = r"(?>[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
# An index in square brackets is part of the name, as is the sign of one in round brackets.
_INDEX = r"\[[^\s\[\]<>=^*]*+\]|(?<=[(,])-(?=[0-9])"
_NAME = rf"(?![0-9]|\.[0-9]){_LETTER}(?:{_LETTER}++|{_INDEX})*+"
_SIGNS = r"\s*+(?P<signs>[+-][\s+-]*+)?+"

NAME = re.compile(rf"\s*+({_NAME})")
LABEL = re.compile(rf"\s*+({_NAME}|[0-9]++)\s*+:(?!:)")
# A name that touches its coefficient starts with a letter: 1,5x is not 1 times ",5x".
TERM = re.compile(
    rf"{_SIGNS}(?:(?P<number>{_NUMBER})(?![^\s+\-*<>=\[\]\w]|[_\d]))?+"
    rf"(?:(?(number)\s*+(?:\*\s*+)?)(?P<name>{_NAME}))?"
)
VALUE = re.compile(rf"{_SIGNS}(?P<number>{_NUMBER}|(?ai:inf(?:inity)?))(?!{_LETTER})")
LEFT_SIDE = re.compile(rf"{VALUE.pattern}(?=\s*+[<>=])")
COMPARISON = re.compile(r"\s*+(<=|=<|>=|=>|==|[<>=])")
FREE = re.compile(rf"\s*+free(?!{_LETTER})", re.IGNORECASE)
OPENING = re.compile(rf"{_SIGNS}\[")
CLOSING = re.compile(rf"\s*+\](?P<half>\s*+/\s*+2(?:\.0*+)?+(?!{_LETTER}))?")
SECOND_FACTOR = re.compile(rf"\s*+(?:\^\s*+2(?!{_LETTER})|\*\s*+(?P<name>{_NAME}))")
LINE_END = re.compile(r"[^\S\n]*+(?:\n|\Z)")
FILE_END = re.compile(r"\s*+\Z")

_KEYWORDS = {
    "minimize": "minimi[sz]e|minimum|min",
    "maximize": "maximi[sz]e|maximum|max",
    "rows": r"(?:subject\s++to|such\s++that):?|s\.t\.?|st\.?",
    "bounds": "bounds?",
    "unsupported": r"sos|pwlobj|(?:lazy|general)[^\S\n]++constraints|user[^\S\n]++cuts",
    "integer": "generals?|gen|integers?",
    "binary": "binary|binaries|bin",
    "semicontinuous": "semi-continuous|semis?",
    "end": "end",
}
_KEYWORD = "|".join(f"(?P<{section}>{words})" for section, words in _KEYWORDS.items())
# Keywords are not reserved: a row or a column may have the name of one.
SECTION = re.compile(
    rf"\s*+(?:{_KEYWORD})(?!{_LETTER}|\[|[^\S\n]*+(?:[:<>=*^]|free(?!{_LETTER})))", re.IGNORECASE
)
SECTION_WITH_COLON = re.compile(rf"\s*+(?:{_KEYWORD})[^\S\n]*+:[^\S\n]*+\n", re.IGNORECASE)

_NEXT_WORDS = re.compile(r"\s*+(.{0,30})")
_HINTS = {
    r"[\s+-]*\d*[,'_]\d|\d{3}\b": "use a decimal point and no thousands separator",
    r"[\s+-]*[\d.]*[\s*]*\(": "multiply out the parentheses",
    r"<?->": "indicator constraints are not supported",
    r"[\^*]": "products belong in the objective, inside [ ] / 2",
}


class Cursor:
    """A position in the text, which always lies at the end of the last word taken."""

    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.text, self.position)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.position):
            self.position = found.end()
        return found

    def require(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        raise self.expected(what)

    def expected(self, what: str) -> LineError:
        ahead = self.peek(_NEXT_WORDS)
        assert ahead is not None
        if not (words := ahead[1].rstrip()):
            return self.error(f"expected {what}, but the file ends: it may be cut short")
        hint = next((f": {hint}" for sign, hint in _HINTS.items() if re.match(sign, words)), "")
        return self.error(f"expected {what}, not {words!r}{hint}", ahead.start(1))

    def error(self, cause: object, position: int | None = None) -> LineError:
        return LineError(self.line(position), cause)

    def line(self, position: int | None = None) -> int:
        return self.text.count("\n", 0, self.position if position is None else position) + 1
