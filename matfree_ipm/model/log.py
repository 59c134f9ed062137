"""Progress and diagnostics, on standard error."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from typing import TextIO


def write(line: str) -> None:
    """Write one line. The work goes on if the log is closed or its disk is full."""
    if sys.stderr is None:  # `print` would fall back to standard output
        return
    try:
        print(line, file=sys.stderr, flush=True)
    except BrokenPipeError:
        discard(sys.stderr)
    except OSError:
        pass


def discard(stream: TextIO) -> None:
    """Send a broken pipe to the null device. Python would fail again when it flushes at exit."""
    with suppress(OSError), open(os.devnull, "wb") as null:  # noqa: PTH123
        os.dup2(null.fileno(), stream.fileno())
