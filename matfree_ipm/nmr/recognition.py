"""Whether a file is one that an inversion wrote, and so may be replaced by the next."""

from __future__ import annotations

import re
import struct
from pathlib import Path

from matfree_ipm.io.files import archive_kind
from matfree_ipm.nmr import archive, figure, file_names, page

_START_BYTES = 1 << 15
_PAGE_HEAD_BYTES = 256  # a user's page that embeds a report has other text first
_LABEL = r"[^,]*"
# The first line of each table. A table that the user has added a column to no longer matches.
_HEADERS = {
    ".distribution.csv": rf"({_LABEL},){{1,2}}amplitude(,amplitude error)?(,calibrated amplitude)?",
    ".marginals.csv": "quantity,value,amplitude",
    ".peaks.csv": rf"part,amplitude,fraction,position .*,at edge(,{_LABEL} error{_LABEL})*"
    "(,calibrated amplitude,unit)?",
    file_names.STACK_TABLE_SUFFIX: ".*status,amplitude,log mean .*,noise,l2,gap(,at [^,]*)*",
    ".fit.csv": rf"({_LABEL},){{1,2}}signal,fitted,residual",
    file_names.SUMMARY_FILE: "(path,status,.*)?",
}
# How an early figure of 7.2 × 3.5 inches states its size as PNG, PDF and SVG.
_FIGURE_SIZES = (b"IHDR" + struct.pack(">II", 2160, 1050), b"0 0 518.4 252")


def is_output(path: Path) -> bool:
    if path.name.endswith(file_names.ARCHIVE_SUFFIX):
        return archive_kind(path) == archive.FORMAT
    if path.name.endswith(file_names.STACK_SUFFIX):
        return archive_kind(path) == archive.STACK_FORMAT
    for ending, header in _HEADERS.items():
        if path.name.endswith(ending):
            with path.open("rb") as file:
                line = file.readline(_START_BYTES).decode(errors="replace")
            return re.fullmatch(f"{header}\r\n", line) is not None
    return _is_page(path) if path.suffix.lower() == ".html" else _is_figure(path)


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        return page.GENERATOR.encode() in file.read(_PAGE_HEAD_BYTES)


def _is_figure(path: Path) -> bool:
    """Figures from before they named their creator are known by their size and their archive."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        file.seek(max(path.stat().st_size - 16 * _START_BYTES, 0))  # a PDF has it near the end
        ends = start + file.read()
    if figure.CREATOR.encode() in ends:
        return True
    beside = path.with_suffix(file_names.ARCHIVE_SUFFIX)
    has_size = b"Matplotlib" in ends and any(size in ends for size in _FIGURE_SIZES)
    return has_size and archive_kind(beside) == archive.FORMAT
