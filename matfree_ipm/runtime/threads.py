"""Limits on BLAS's threads, whose number belongs to the whole process."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which the controller must find)
from threadpoolctl import ThreadpoolController

from matfree_operators.jit import limited_threads, within_cores


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limits:
    """What each thread that is in a solve asks for. None stands for the user's own setting.

    The largest request holds, so that no solve slows down the products of another, and the
    user's setting returns when the last solve ends, in whichever order they do.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users: list[int] = []
        self._asked: dict[int, list[int | None]] = {}

    def current(self) -> int:
        with self._lock:
            own = self._asked.get(threading.get_ident(), [None])[-1]
            return own or max(self._users_counts(), default=1)

    @contextmanager
    def asking(self, count: int | None) -> Iterator[None]:
        thread = threading.get_ident()
        before = self._asked.get(thread, [])
        try:
            self._set(thread, [*before, count or (before[-1] if before else None)])
            yield
        finally:
            self._set(thread, before)

    def after_fork(self) -> None:
        """The parent's other threads are gone, and would never take their requests back."""
        self._lock = threading.Lock()
        for other in self._asked.keys() - {threading.get_ident()}:
            self._set(other, [])

    def _users_counts(self) -> list[int]:
        return self._users if self._asked else [it.num_threads for it in _libraries()]

    def _set(self, thread: int, requests: list[int | None]) -> None:
        with self._lock:
            self._users = self._users_counts()
            self._asked[thread] = requests
            self._asked = {key: stack for key, stack in self._asked.items() if stack}
            for library, users in zip(_libraries(), self._users, strict=True):
                count = max((stack[-1] or users for stack in self._asked.values()), default=users)
                if library.num_threads != count:
                    library.set_num_threads(count)
                    # threadpoolctl may now ignore all other threads, the user's among them.
                    getattr(library, "clear_controlling_thread", lambda: None)()


_LIMITS = _Limits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMITS.after_fork)

blas_threads = _LIMITS.current


def blas_limit(count: int | None) -> AbstractContextManager[None]:
    """Give BLAS so many threads, or with None those that it has, but no more than there are cores.

    BLAS does not know a container's CPU quota, and would spend it on threads that only spin.
    """
    wanted = count or blas_threads()
    return _LIMITS.asking(count if within_cores(wanted) == wanted else within_cores(wanted))


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Cap BLAS and the kernels. None leaves them as the user has set them.

    It does not count the cores, which is slow the first time. Large work goes under `blas_limit`.
    """
    with _LIMITS.asking(threads), limited_threads(threads):
        yield
