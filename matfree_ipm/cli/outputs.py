"""Where a command may write, and what it writes there about its inputs."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from matfree_ipm.io.files import PathLike, replaced_file


class Guard:
    """No input is ever replaced, and any other file only if it is empty or `overwrite` is set."""

    def __init__(self, overwrite: bool, *inputs: PathLike | None) -> None:
        self._overwrite = overwrite
        self._inputs = {_identity(path) for path in inputs if path is not None}

    def check(self, *paths: PathLike | None) -> None:
        """Call it before the work, and again after it, since a file may appear meanwhile."""
        for path in (Path(path) for path in paths if path is not None):
            self.check_distinct(path)
            is_taken = replaced_file(path) and path.exists() and path.stat().st_size
            if is_taken and not self._overwrite:
                raise ValueError(f"{path} exists: give --overwrite to replace it, or another -o")

    def check_distinct(self, path: PathLike) -> None:
        if Path(path).is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if _identity(path) in self._inputs:
            raise ValueError(f"cannot write {path}: this command also reads it")


def check_checkpoint(path: PathLike | None, *inputs: PathLike) -> None:
    """The solver itself refuses any file but a checkpoint of the same problem."""
    if path is not None:
        Guard(True, *inputs).check_distinct(path)


def short_names(paths: Sequence[PathLike], depths: Sequence[int] | None = None) -> list[Path]:
    """The last `depths` parts of each path, or its name, and more only to tell two paths apart.

    Results are passed on, and the folders above an input may name a person or a client.
    """
    whole = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100, which keeps links
    names = [
        Path(*path.parts[-depth:])
        for path, depth in zip(whole, depths or [1] * len(paths), strict=True)
    ]
    namesakes: dict[str, list[int]] = {}
    for i, path in enumerate(whole):
        namesakes.setdefault(path.stem.lower(), []).append(i)
    for group in namesakes.values():
        parts = [whole[i].parts for i in group]
        shared, depth = min(map(len, parts)) - 1, 2
        while len({it[:shared] for it in parts}) > 1:
            shared -= 1
        while len({it[-depth:] for it in parts}) < len(set(parts)):
            depth += 1
        for i, it in zip(group, parts, strict=True):
            names[i] = Path(*it[-max(min(depth, len(it) - shared), len(names[i].parts)) :])
    return names


def without_folders(message: str, paths: Iterable[PathLike | None]) -> str:
    """The message without any of the folders above these paths."""
    given = [Path(path) for path in paths if path is not None]
    above = {folder for path in given for folder in (*path.parents, *path.resolve().parents)}
    for folder in sorted((str(it) for it in above if it.name), key=len, reverse=True):
        message = re.sub(rf"(?<![\w/\\]){re.escape(folder + os.sep)}", "", message)
    return message


def from_here(path: PathLike) -> str:
    """A path that still opens the file, without the folders above the current one."""
    here = Path.cwd()
    return str(Path(path).relative_to(here) if Path(path).is_relative_to(here) else path)


def _identity(path: PathLike) -> object:
    """The same for all names of one file."""
    try:
        status = Path(path).stat()
    except OSError:  # it does not exist yet
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
