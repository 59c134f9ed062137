"""Errors of `solve` in the words of another tool, whose user has passed no `Q` or `separable`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def renaming(names: dict[str, str]) -> Iterator[None]:
    """Replace the name with which the message of a ValueError starts."""
    try:
        yield
    except ValueError as error:
        for ours, theirs in names.items():
            if str(error).startswith(ours):
                raise ValueError(theirs + str(error).removeprefix(ours)) from None
        raise
