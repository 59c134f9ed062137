"""Where a command may write: never over an input, or over a file that it did not write itself."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from matfree_ipm.io.files import PathLike, replaced_file


def check_output(
    path: PathLike | None, is_own: Callable[[Path], bool], *inputs: PathLike | None
) -> None:
    """Refuse, before the work is done, an output that cannot or must not be written."""
    if path is None:
        return
    check_distinct(path, *inputs)
    target = Path(path)
    if replaced_file(target) and target.exists() and target.stat().st_size and not is_own(target):
        raise ValueError(
            f"will not replace {target}, which is not an earlier output of this command: "
            "move it away, or write elsewhere"
        )


def check_distinct(path: PathLike | None, *inputs: PathLike | None) -> None:
    """Refuse to write to a folder, or to one of the inputs under any of its names."""
    if path is None:
        return
    if Path(path).is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if any(other is not None and _same_file(path, other) for other in inputs):
        raise ValueError(f"cannot write {path}: this command also reads it")


def _same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:  # one of them does not exist yet
        return os.path.realpath(one) == os.path.realpath(other)
