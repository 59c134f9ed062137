"""Files that are written whole or not at all, and versioned .npz archives."""

from __future__ import annotations

import os
import stat
import sys
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

PathLike = str | os.PathLike[str]
_MOST_KIND_BYTES = 1024


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only once it is complete.

    A link is followed, and the permissions of an earlier file are kept.
    """
    if (target := replaced_file(path)) is None:
        with Path(path).open("wb") as stream:
            yield stream
        return
    partial = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            _copy_permissions(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def replaced_file(path: PathLike) -> Path | None:
    """Where `atomic_write` puts its file; None for a device or a pipe. OSError if it cannot."""
    if (given := Path(path)).exists() and not given.is_file():
        return None
    target = Path(os.path.realpath(given)) if given.is_symlink() else given
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {given}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"cannot write {given}: no permission to write in {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot write {given}: it is read-only")
    return target


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as there is an old file, and this user and file system allow."""
    with suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if sys.platform != "win32":
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)


def save_archive(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write arrays to an .npz file that states its kind and its format version."""
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, format=kind, format_version=version, **arrays)


def archive_kind(path: PathLike) -> str | None:
    """The kind that `save_archive` wrote to this file; None for any other file."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        if archive.getinfo("format.npy").file_size <= _MOST_KIND_BYTES:
            with archive.open("format.npy") as member:
                return str(np.lib.format.read_array(member))
    return None


def load_archive(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `save_archive` wrote, refusing another kind of file or a later version."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError) as error:
            raise ValueError(f"{path} is not a readable .npz file: {error}") from error
    if str(arrays.get("format")) != kind or "format_version" not in arrays:
        raise ValueError(f"{path} is not a {kind} file")
    if (version := int(arrays["format_version"])) > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {newest}: "
            "upgrade matfree-ipm"
        )
    return arrays
