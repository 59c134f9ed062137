"""The result that an error carries out of an inner solve, in the terms of the outer call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from matfree_ipm.model.result import Interrupted, Result
from matfree_operators.foreign.guard import OperatorError


@contextmanager
def translating_stops(translate: Callable[[Result], Any]) -> Iterator[None]:
    """Translate the best iterate that Ctrl-C or a failed operator carries out of a solve."""
    try:
        yield
    except (Interrupted, OperatorError) as stop:
        if stop.result is not None:
            stop.result = translate(stop.result)
        raise
