"""Files that are written whole or not at all, and versioned .npz archives."""

from __future__ import annotations

import os
import stat
import sys
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

PathLike = str | os.PathLike[str]
_MOST_KIND_BYTES = 1024
# We never compress, so an archive that unpacks to this much more than its own size is not ours.
MAX_EXPANSION_BYTES = 1 << 28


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
            arrays = _arrays(file)
        except Exception as error:  # zipfile and NumPy raise a dozen kinds for a damaged file
            raise ValueError(f"{path} is not a readable .npz file: {error}") from error
    version = arrays.get("format_version", np.empty(0))
    if str(arrays.get("format")) != kind or version.shape or version.dtype.kind not in "iu":
        raise ValueError(f"{path} is not a {kind} file")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {newest}: "
            "upgrade matfree-ipm"
        )
    return arrays


def _arrays(file: BinaryIO) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > os.fstat(file.fileno()).st_size + MAX_EXPANSION_BYTES:
            raise ValueError(f"it unpacks to {unpacked:,} bytes, too many for a file of its size")
        for member in archive.infolist():
            # zipfile would unpack the other methods whole, whatever size the member states.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{member.filename!r} is not compressed as NumPy does it")
            with archive.open(member) as stream:
                array = np.lib.format.read_array(stream, allow_pickle=False)
                # The checksum is tested only at the end. A comment can swallow later members.
                if stream.read(1) or member.comment or array.size > member.file_size:
                    raise ValueError(f"{member.filename!r} is damaged")
            arrays[member.filename.removesuffix(".npy")] = array
    return arrays
