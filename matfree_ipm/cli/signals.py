"""SIGTERM, which a scheduler sends at the end of a job, as a Ctrl-C with its own exit code."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

terminated = threading.Event()


@contextmanager
def sigterm_interrupts() -> Iterator[None]:
    """Unless the caller has its own use for the signal, or this thread cannot get it."""
    terminated.clear()
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        yield
    finally:
        # After the first, another may still be on its way while the process exits.
        signal.signal(signal.SIGTERM, signal.SIG_IGN if terminated.is_set() else signal.SIG_DFL)


def _interrupt(*_: object) -> None:
    """Only once: a scheduler and a launcher may each pass the signal on."""
    if not terminated.is_set():
        terminated.set()
        raise KeyboardInterrupt
