"""Text files as users have them: compressed or not, in any common encoding, with any line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from matfree_ipm.io.files import PathLike

_CHUNK_BYTES = 1 << 22  # reading in pieces stops a decompression bomb just past the limit
_SNIFF_BYTES = 512  # enough for the zero bytes of unmarked UTF-16 to show
_BZIP2_START = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")
_BYTE_ORDER_MARKS = (  # UTF-32 comes first because its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DOS_END_OF_FILE = "\x1a"


def read_text(
    path: PathLike, limit_bytes: int, progress: Callable[[int], None] | None = None
) -> str:
    """The text of a plain, gzip, bzip2 or xz file, with a line feed for every line end.

    The encoding is that of the byte-order mark; without one it is UTF-16 or UTF-8 where the bytes
    say so, and else Windows-1252. Raises ValueError for a damaged file, for binary data, and for
    more than `limit_bytes` after decompression. `progress` is told of the bytes so far.
    """
    data = _read_bytes(path, limit_bytes, progress)
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is not valid {error.encoding} at byte {error.start}") from error
    if "\0" in text:
        raise ValueError(f"{path} holds binary data; expected text, plain or in gzip, bzip2 or xz")
    return text.rstrip(_DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def plain(text: object) -> str:
    """One line that is safe for a terminal: control codes are spelled out as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def _read_bytes(
    path: PathLike, limit_bytes: int, progress: Callable[[int], None] | None
) -> bytearray:
    too_large = ValueError(f"{path} holds more than the limit of {limit_bytes:,} bytes")
    if Path(path).stat().st_size > limit_bytes:
        raise too_large
    data = bytearray()
    with Path(path).open("rb") as file:
        start = file.peek(_SNIFF_BYTES)
        read = file.read
        if start.startswith(b"\x1f\x8b"):
            read = gzip.GzipFile(fileobj=file).read
        elif _BZIP2_START.match(start):
            read = bz2.BZ2File(file).read
        elif start.startswith(b"\xfd7zXZ\0"):
            read = lzma.LZMAFile(file).read  # noqa: SIM115
        elif start.startswith(b"PK\3\4"):
            raise ValueError(f"{path} holds binary data, a zip archive: unpack it, or save as text")
        try:
            while len(data) <= limit_bytes and (chunk := read(_CHUNK_BYTES)):
                data += chunk
                if progress:
                    progress(len(data))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path} is damaged or cut short: {error}") from error
    if len(data) > limit_bytes:
        raise too_large
    return data


def _decode(data: bytearray) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:_SNIFF_BYTES:2], data[1:_SNIFF_BYTES:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in low and 2 * high.count(0) > len(high):
            return data.decode(encoding)
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")  # Windows-1252 leaves five bytes undefined
