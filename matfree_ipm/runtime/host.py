"""How much more memory this process can get."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

ROOT = Path("/")
# For each version of cgroups: its mount, the files of its limits, and the entries of memory.stat
# that count against them. Above memory.high the kernel all but stops the process. It drops cached
# files when it must, but cannot drop shared memory.
_CGROUPS = {
    "": ("sys/fs/cgroup", ("memory.max", "memory.high"), ("anon", "shmem")),
    "memory": ("sys/fs/cgroup/memory", ("memory.limit_in_bytes",), ("total_rss", "total_shmem")),
}
_NO_LIMIT = 2**60  # version 1 writes a huge number for it


def available_bytes() -> float:
    """The least that is left of the machine, of each enclosing cgroup and of `ulimit -v`."""
    left = [psutil.virtual_memory().available]
    with suppress(RuntimeError):  # Windows, if its performance counters are turned off
        left[0] += psutil.swap_memory().free
    left += [limit - _used(stat, names) for limit, stat, names in _cgroup_limits(ROOT)]
    if sys.platform == "linux":  # macOS does not enforce this limit, and Windows has none
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            left.append(cap - psutil.Process().memory_info().vms)
    return float(max(min(left), 0))


@cache
def _cgroup_limits(root: Path) -> list[tuple[int, Path, tuple[str, ...]]]:
    found = []
    for file, names in _limit_files(root):
        with suppress(OSError, ValueError):  # no such file, or "max"
            if (limit := int(file.read_text())) < _NO_LIMIT:
                found.append((limit, file.with_name("memory.stat"), names))
    return found


def _limit_files(root: Path) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """A scheduler limits a parent of the process's group. A container shows its own as the root."""
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        for kind in _CGROUPS.keys() & controllers.split(","):
            (mount, files, names), group = _CGROUPS[kind], Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield from ((root / mount / folder / file, names) for file in files)


def _used(stat: Path, names: tuple[str, ...]) -> int:
    entries = (line.partition(" ")[::2] for line in _lines(stat))
    return sum(int(size) for name, size in entries if name in names)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except (OSError, UnicodeError):
        return []
