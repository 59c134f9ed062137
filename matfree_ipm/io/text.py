"""Text files as users have them: compressed, in any common encoding, or from a word processor."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, BinaryIO

from charset_normalizer import from_bytes
from xopen import xopen

from matfree_ipm.io.files import PathLike

_CHUNK_BYTES = 1 << 22  # reading in pieces stops a decompression bomb just past the limit
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_DOS_END_OF_FILE = "\x1a"
_INVISIBLE = re.compile(
    "[\xad\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufe00-\ufe0f\ufeff]"
)
_LINE_BREAKS = "\v\f\x85\u2028\u2029"
# A dash between two words may be part of a name, so it is left for the parser to refuse.
_MINUS = re.compile(r"[\u2212\ufe63\uff0d]|(?<!\w)[\u2010-\u2015]|[\u2010-\u2015](?!\w)")
_SYMBOLS = {"≤≦⩽": "<=", "≥≧⩾": ">=", "×·⋅∙\u2217": "*", "∞": "inf", "\u2018\u2019\u2032": "'"}


def read_text(
    path: PathLike, limit_bytes: int, progress: Callable[[int], None] | None = None
) -> str:
    """The text of a plain or compressed file, with a line feed for every line end.

    The encoding is that of the byte-order mark, or else UTF-8, or else Windows-1252. Raises
    ValueError for a damaged file, for binary data, and for more than `limit_bytes` after
    decompression. `progress` is told of the bytes so far.
    """
    data = _read_bytes(path, limit_bytes, progress)
    # No sample is judged as prose: a table of numbers would fail, or pass in a wrong encoding.
    match = from_bytes(
        data, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if match is None or "\0" in (text := str(match)):
        raise ValueError(
            f"{path} holds binary data, or text that is not in UTF-8, Windows-1252 or UTF-16 with "
            "a byte-order mark: save it as UTF-8 text, or unpack it if it is a zip archive"
        )
    return text.rstrip(_DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def plain(text: object) -> str:
    """One line that is safe for a terminal: control codes are spelled out as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


@contextmanager
def unpacked(file: BinaryIO) -> Iterator[IO[bytes]]:
    """The content of a plain or compressed file. Reading a damaged one raises ValueError."""
    # xopen would trust a name, and a browser may unpack a .gz file without renaming it.
    with open(file.fileno(), "rb", closefd=False) as nameless:
        try:
            with xopen(nameless, "rb", threads=0) as stream:
                yield stream
        except (MemoryError, ValueError):
            raise
        except Exception as error:  # each decompressor has kinds of its own
            raise ValueError(f"{file.name} is damaged or cut short: {error}") from error


def _read_bytes(
    path: PathLike, limit_bytes: int, progress: Callable[[int], None] | None
) -> bytearray:
    too_large = ValueError(f"{path} holds more than the limit of {limit_bytes:,} bytes")
    if Path(path).stat().st_size > limit_bytes:
        raise too_large
    data = bytearray()
    with Path(path).open("rb") as file, unpacked(file) as stream:
        while len(data) <= limit_bytes and (chunk := stream.read(_CHUNK_BYTES)):
            data += chunk
            if progress:
                progress(len(data))
    if len(data) > limit_bytes:
        raise too_large
    return data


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
