"""How much more memory this process can get."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

ROOT = Path("/")
# For each version of cgroups: its mount, the file of a limit, and the entry of memory.stat that
# counts what is in use. Cached files are left out, since the kernel drops them when it must.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "anon"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
}
_NO_LIMIT = 2**60  # version 1 writes a huge number for it


def available_bytes() -> float:
    """The least that is left of the machine, of each enclosing cgroup and of `ulimit -v`."""
    if sys.platform == "win32":
        return math.inf
    import resource

    if math.isnan(free := 1024 * _entries(ROOT / "proc/meminfo", "MemAvailable", "SwapFree")):
        free = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits = [(limit, _entries(stat, used)) for limit, stat, used in _cgroup_limits(ROOT)]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append((cap, 1024 * _entries(ROOT / "proc/self/status", "VmSize")))
    left = (limit - (0.0 if math.isnan(used) else used) for limit, used in limits)
    return max(min([free, *left]), 0.0)


@cache
def _cgroup_limits(root: Path) -> list[tuple[int, Path, str]]:
    found = []
    for folder, name, used in _cgroups(root):
        with suppress(OSError, ValueError):  # no such file, or "max"
            if (limit := int((folder / name).read_text())) < _NO_LIMIT:
                found.append((limit, folder / "memory.stat", used))
    return found


def _cgroups(root: Path) -> Iterator[tuple[Path, str, str]]:
    """A scheduler limits a parent of the process's group. A container shows its own as the root."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        for kind in _CGROUPS.keys() & controllers.split(","):
            (mount, name, used), group = _CGROUPS[kind], Path(path.lstrip("/"))
            yield from ((root / mount / it, name, used) for it in (group, *group.parents))


def _entries(path: Path, *names: str) -> float:
    """The sum of these numbers in a file of names and numbers; NaN if one is missing."""
    text = _text(path)
    matches = (re.search(rf"^{name}:?\s+(\d+)", text, re.MULTILINE) for name in names)
    return sum(float(match[1]) if match else math.nan for match in matches)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, UnicodeError):
        return ""
