"""A checkpoint's file: when it is written, and how a wrong one is refused."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matfree_ipm.io.files import PathLike, load_archive, save_archive
from matfree_ipm.io.fingerprint import OtherProblem
from matfree_ipm.runtime.budget import Budget

# Saving waits for this many times its own duration, so it takes at most a tenth of a solve.
SAVE_INTERVAL = 10


class StateFile:
    """An archive of one `kind`, whose newest format is `version`."""

    def __init__(self, path: PathLike, kind: str, version: int, budget: Budget) -> None:
        self._path, self._format, self._budget = Path(path), (kind, version), budget
        self._due, self._has_warned = 0.0, False
        if not self._path.parent.is_dir():
            raise ValueError(f"checkpoint: there is no folder {self._path.parent}")

    def load(self) -> dict[str, Any]:
        """Nothing if there is no file yet. Any other kind of file is refused."""
        exists = self._path.is_file() and self._path.stat().st_size
        return load_archive(self._path, *self._format) if exists else {}

    @property
    def is_due(self) -> bool:
        return self._budget.seconds >= self._due

    def save(self, arrays: Callable[[], dict[str, Any]]) -> None:
        """The time that it takes to gather the arrays counts as saving."""
        budget = self._budget
        started = budget.seconds
        try:
            save_archive(self._path, *self._format, arrays())
        except OSError as error:
            if not self._has_warned:
                message = f"cannot write the checkpoint {self._path}: {error.strerror or error}"
                warnings.warn(f"{message}. The solve goes on, and will try again", stacklevel=1)
            self._has_warned = True
        self._due = budget.seconds + SAVE_INTERVAL * (budget.seconds - started)

    def damaged(self) -> ValueError:
        return ValueError(self._refusal("is damaged"))

    def foreign(self) -> OtherProblem:
        return OtherProblem(self._refusal("belongs to another problem"))

    def _refusal(self, cause: str) -> str:
        return f"the checkpoint {self._path} {cause}: delete it, or name another file"


def has_shapes(saved: dict[str, Any], shapes: dict[str, Any]) -> bool:
    return all(key in saved and saved[key].shape == shape for key, shape in shapes.items())
