"""The units of times and b-values, as people spell them."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
B_UNITS = {"s/m2": 1.0, "s/cm2": 1e4, "s/mm2": 1e6, "ms/um2": 1e9, "1e9s/m2": 1e9}
UNITS = TIME_UNITS | B_UNITS

_SECOND = r"(s|se[ckg]s?|se[ckg][ou]nd\w{0,2}|с|сек|секунд\w{0,2}|秒|초)"
_TIMES = {
    "s": _SECOND,
    "ms": rf"(m|mill?is?|м|милли|毫|ミリ|밀리|(10|1e)-0?3){_SECOND}",
    "us": rf"(u|mu|mi[ck]ros?|мк|микро|微|マイクロ|(10|1e)-0?6){_SECOND}",
    "ns": rf"(n|nanos?|н|нано|纳|納|ナノ|(10|1e)-0?9){_SECOND}",
    "min": r"mins?|minut\w{0,2}|мин|минут\w?|分|分钟",
    "h": r"h|hrs?|hours?|stunden?|heures?|horas?|ч|小时",
}
_B_VALUES = {  # without signs of division, since "s/mm2" is also written "s mm-2" and "s_mm2"
    "s/m2": r"s(ec)?m2",
    "s/cm2": r"s(ec)?cm2",
    "s/mm2": r"s(ec)?mm2|смм2",
    "ms/um2": r"ms(ec)?um2",
    "1e9s/m2": r"(10|1e0?)9s(ec)?m2",
}
_BRACKETS = re.compile(r"[(\[{<【]([^()\[\]{}<>【】]*)[)\]}>】]")
_WORD = re.compile(
    r"(?:[毫微纳納]|ミリ|マイクロ|ナノ)?秒|[a-zα-ωа-я]+|\d+|(?:(?![毫微纳納秒])[^\W\da-z_])+"
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=time|zeit)(?=[munµμ]s|sec))")
_MOST_WORDS = 5  # of a unit, as in "10 9 s m 2"
_AFTER_NAME = re.compile(r"(?:[/,]| in )\s*(\S+)$|[ _.](ps|fs|days?|ticks)\b")
_LOST_PREFIX = re.compile(r"([?]|\.\.\.|[^\0-\x7f\w（【])s\b")  # µ in a wrong encoding
_LETTER_AS_NAME = re.compile(r"(?<![^\W\d_])([SH](?![^\W\d_])|[sh](?=\d))")  # "core H", "time s1"
_MULTIPLE = re.compile(r"(?<![^\W_x])\d[\d.,^e+-]* ?[^\W\d]+\W*$")  # "0.1 ms", "x1000 s"
_LONGEST_LABEL = 200  # characters; more is prose


def fold(text: str) -> str:
    """Lower case without accents, and "u" for "µ"."""
    letters = unicodedata.normalize("NFKD", text[:_LONGEST_LABEL]).casefold()
    letters = re.sub("[\u0300-\u036f]", "", letters).replace("μ", "u").replace("−", "-")
    return unicodedata.normalize("NFC", letters).strip()


def words(label: str) -> list[str]:
    """The folded words and numbers of "Echo time", "echo_time" or "EchoTime"."""
    return _WORD.findall(fold(_WORD_START.sub(" ", label[:_LONGEST_LABEL])))


@lru_cache(maxsize=256)
def spell_unit(text: str) -> str:
    """The key that the tables of units have for this spelling, or else the text itself."""
    compact = re.sub(r"^(in |en |[x×*] ?(?=1))|[\s^$\\{}()\[\]*·⋅]|\.$", "", fold(text))
    for unit, pattern in _TIMES.items():
        if re.fullmatch(pattern, compact):
            return unit
    for unit, pattern in _B_VALUES.items():
        if re.fullmatch(pattern, re.sub(r"per|[\W_]", "", compact)):
            return unit
    return text.strip()


def is_unit(label: str) -> bool:
    """Whether the label is a unit and nothing else."""
    return spell_unit(label) in UNITS and not _LETTER_AS_NAME.fullmatch(label)


def unit_in_label(label: str) -> str | None:
    """The known unit in a label, such as "time (ms)", "t/us", "TimeMs" or "b [s/mm^2]"."""
    unit = written_unit(label)
    return unit if unit in UNITS else None


def written_unit(label: str) -> str | None:
    """Like `unit_in_label`, but a unit that is not understood comes back as its text."""
    label = unicodedata.normalize("NFKC", label[:_LONGEST_LABEL]).strip()
    if is_unit(label):
        return spell_unit(label)
    bracketed = [spell_unit(text) for text in _BRACKETS.findall(label) if text.strip()]
    if known := [unit for unit in bracketed if unit in UNITS]:
        return known[0]
    name = _LETTER_AS_NAME.sub(" ", _BRACKETS.sub(" ", label)).strip()
    if unit := _unit_among(words(name)):
        altered = _LOST_PREFIX.search(name) or (unit in TIME_UNITS and _MULTIPLE.search(name))
        return spell_unit(altered[0]) if altered else unit
    if bracketed:
        return bracketed[0]
    after = _AFTER_NAME.search(name)
    return after[1] or after[2] if after else None


def _unit_among(names: list[str]) -> str | None:
    """The longest run of words that spells a unit. One letter counts only after the name."""
    for length in range(_MOST_WORDS, 0, -1):
        for start in range(len(names) - length + 1):
            text, rest = "".join(names[start : start + length]), names[start + length :]
            if len(text) == 1 and (start == 0 or not all(map(str.isdigit, rest))):
                continue
            if (unit := spell_unit(text)) in UNITS:
                return unit
    return None
