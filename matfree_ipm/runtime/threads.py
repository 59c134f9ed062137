"""The thread pools of BLAS and numba, which slow each other down when both spin."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which the controller must find)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    return max((pool.num_threads for pool in _blas().lib_controllers), default=1)


@contextmanager
def blas_limit(threads: int) -> Iterator[None]:
    pools = _blas().lib_controllers
    before = [pool.num_threads for pool in pools]
    try:
        for pool in pools:
            pool.set_num_threads(threads)
        yield
    finally:
        for pool, count in zip(pools, before, strict=True):
            pool.set_num_threads(count)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Cap both pools. None leaves them as the user's environment has set them."""
    if threads is None:
        yield
        return
    before = numba.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    try:
        with blas_limit(threads):
            yield
    finally:
        numba.set_num_threads(before)
