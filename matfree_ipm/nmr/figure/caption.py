"""The title above a figure and the text below it, broken into lines by their measured width."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import Any

from matfree_ipm.io.text import plain
from matfree_ipm.nmr.figure.canvas import SMALL, WIDTH

_POINTS = 72  # in an inch
_MARGIN, _LINE_HEIGHT = 5.0, 1.4 * SMALL
_TEXT_WIDTH = 0.95 * (_POINTS * WIDTH - 2 * _MARGIN)  # hinting widens text at a low resolution
_TITLE_SIZE = 9
_LONGEST_LINE = 400  # characters: more than fit, which bounds the cost of measuring


def text_width(text: str, size: float = SMALL) -> float:
    """In points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def shortened(text: str, width: float, size: float = SMALL) -> str:
    """The text, without its end if it is wider than so many points."""
    if _characters_within(text, width, size) == len(text):
        return text
    return text[: _characters_within(text, width - size, size)] + "…"


def add_title(figure: Any, name: str, remark: str = "") -> None:
    width = _TEXT_WIDTH - (text_width(remark, _TITLE_SIZE) if remark else 0)
    if title := (shortened(plain(name), width, _TITLE_SIZE) + remark).strip():
        x = _MARGIN / (_POINTS * WIDTH)
        figure.suptitle(title, x=x, ha="left", size=_TITLE_SIZE, parse_math=False)


def add_caption(figure: Any, paragraphs: Sequence[tuple[str, str]]) -> None:
    """Make the figure taller by the room that these (text, colour) take below it."""
    lines = [(line, colour) for text, colour in paragraphs for line in _wrapped(plain(text))]
    height = (_LINE_HEIGHT * len(lines) + _MARGIN) / _POINTS
    figure.set_figheight(figure.get_figheight() + height)
    below = height / figure.get_figheight()
    figure.get_layout_engine().set(rect=(0, below, 1, 1 - below))
    style = {"size": SMALL, "transform": figure.dpi_scale_trans, "parse_math": False}
    for index, (line, colour) in enumerate(reversed(lines)):
        y = (_MARGIN + index * _LINE_HEIGHT) / _POINTS
        figure.text(_MARGIN / _POINTS, y, line, color=colour, **style)


def _wrapped(text: str) -> list[str]:
    lines = []
    while (end := _characters_within(text, _TEXT_WIDTH, SMALL)) < len(text):
        space = text.rfind(" ", end // 2, end + 1)
        end = space if space > 0 else end
        lines.append(text[:end])
        text = text[end:].lstrip()
    return [*lines, text]


def _characters_within(text: str, width: float, size: float) -> int:
    """How many characters from the start fit."""
    if not text or (len(text) <= _LONGEST_LINE and text_width(text, size) <= width):
        return len(text)
    ends = range(1, min(len(text), _LONGEST_LINE) + 1)
    return bisect.bisect(ends, width, key=lambda end: text_width(text[:end], size))
