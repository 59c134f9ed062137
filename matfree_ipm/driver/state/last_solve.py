"""What the last solve learnt of its operators, kept for a warm start on the same ones."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from contextlib import suppress

from matfree_ipm.precondition.reading.knowledge import Knowledge

# One entry at most, so that the process holds no more than one `memory_limit` between solves.
_kept: list[tuple[Knowledge, list[weakref.ref[object]]]] = []


def keep(knowledge: Knowledge, operators: Iterable[object]) -> None:
    """Until the next solve, or until the user drops one of the operators."""
    references = []
    for operator in operators:
        with suppress(TypeError):  # a list, or None
            references.append(weakref.ref(operator, lambda _: _kept.clear()))
    _kept[:] = [(knowledge, references)] if references else []


def take() -> Knowledge | None:
    """It is handed over, so that solves in several threads never share it."""
    try:
        return _kept.pop()[0]
    except IndexError:
        return None
