"""The table that a notebook shows for a result."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape


def notebook_view(
    title: str,
    rows: Sequence[Sequence[str]],
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """HTML for a table whose first row is its header. Any text may come from a file."""
    body = "".join(
        f"<tr>{''.join(_element('td' if index else 'th', cell) for cell in row)}</tr>"
        for index, row in enumerate(rows)
    )
    remarks = [f"Warning: {it}" for it in warnings] + [f"Note: {it}" for it in notes]
    paragraphs = "".join(_element("p", remark) for remark in remarks)
    return f"<div>{_element('strong', title)}<table>{body}</table>{paragraphs}</div>"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"
