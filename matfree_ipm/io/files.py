"""Files that are written whole or not at all, and versioned .npz archives."""

from __future__ import annotations

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` only once it is complete."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: there is no folder {target.parent}")
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def save_archive(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write arrays to an .npz file that states its kind and its format version."""
    with atomic_write(path) as file:
        np.savez(file, allow_pickle=False, format=kind, format_version=version, **arrays)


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
