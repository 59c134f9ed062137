"""numba's cache of compiled kernels, made unable to fail or to return the wrong code.

With `cache=True` alone, a damaged index or a full disk raises inside the call, damaged code crashes
the process, and a changed helper goes unnoticed. numba has no public hook for any of this, so its
classes are extended here, and pyproject.toml caps its version at the last one that was tested.
"""

from __future__ import annotations

import hashlib
import inspect
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_DIGEST_BYTES = hashlib.sha256().digest_size
_LIBRARIES = ("numba", "numpy", "llvmlite", "math", "builtins", "operator")


def enable_cache(compiled: Any) -> None:
    with suppress(Exception):  # no folder can be written
        compiled._cache = _Cache(compiled.py_func)


def source_stamp(function: FunctionType) -> str:
    """A digest of all that is compiled into a kernel. numba itself watches only the kernel's file.

    It covers the constants that the kernel names and the files of the functions and modules that
    it names, and likewise for those functions.
    """
    parts, seen, waiting = set(), set(), [("", function)]
    while waiting:
        name, named = waiting.pop()
        if isinstance(named, int | float | str | tuple):
            parts.add(f"{name} = {named!r}")
            continue
        source = inspect.unwrap(getattr(named, "py_func", named))
        if id(source) in seen or not _is_ours(source):
            continue
        seen.add(id(source))
        parts.add(_file_digest(inspect.getfile(source)))
        if isinstance(source, FunctionType):
            waiting += _names_in(source)
    return hashlib.sha256(repr(sorted(parts)).encode()).hexdigest()


def _is_ours(source: Any) -> bool:
    module = source.__name__ if isinstance(source, ModuleType) else inspect.getmodule(source)
    name = getattr(module, "__name__", module) or "builtins"
    is_code = isinstance(source, FunctionType | ModuleType | type)
    return is_code and name.partition(".")[0] not in _LIBRARIES


def _names_in(function: FunctionType) -> Iterator[tuple[str, Any]]:
    names, cells = set(_code_names(function.__code__)), function.__closure__ or ()
    yield from zip(function.__code__.co_freevars, (it.cell_contents for it in cells), strict=True)
    for name in names & function.__globals__.keys():
        yield name, (value := function.__globals__[name])
        if isinstance(value, ModuleType) and _is_ours(value):
            yield from ((it, vars(value)[it]) for it in names & vars(value).keys())


def _code_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _code_names(inner)


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _Files(IndexDataCacheFile):
    """Each entry carries a checksum and its own key, since processes that fill the cache at the
    same time can give two signatures one file."""

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((self._source_stamp, key, data))
        super().save(key, hashlib.sha256(payload).digest() + payload)

    def load(self, key: Any) -> Any:
        entry = super().load(key) or b""
        if hashlib.sha256(payload := entry[_DIGEST_BYTES:]).digest() != entry[:_DIGEST_BYTES]:
            return None
        stamp, saved_key, data = pickle.loads(payload)
        return data if (stamp, saved_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # damaged, and replaced by the next save
            return {}


class _Cache(FunctionCache):
    """Any failure means only that the kernel is compiled."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            self._open()
            # numba's own method first imports its whole compiler, for a third of a second.
            # Code that is already compiled needs only the runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._open()
            super().save_overload(signature, compiled)

    def _open(self) -> None:
        """Not before the first call, when all that the kernel names has been defined."""
        stamp = source_stamp(self._py_func)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()
