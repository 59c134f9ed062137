"""A progress bar on standard error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from matfree_ipm.model import log


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of the number done and the total. Off a terminal it prints each tenth."""
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(file=sys.stderr), transient=True) as bar:
            task = bar.add_task("Inverting", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    printed = 0

    def tell(done: int, total: int) -> None:
        nonlocal printed
        if shown and 10 * done // total > printed:
            printed = 10 * done // total
            log.write(f"Inverted {done:,} of {total:,}")

    yield tell
