"""What must be the same on every rank, so that all make the same MPI calls."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from matfree_ipm.distributed.channel import Channel
from matfree_ipm.runtime import threads

# These steer each rank directly. The others either go through a reduction or concern one rank.
_SAME_VALUE = "tolerances max_iter linear_solver rank memory_limit first_order polish basis"
_SAME_PRESENCE = "warm_start checkpoint"


def agreed_settings(settings: Any, channel: Channel) -> Any:
    """The settings, after a check that they make all ranks take the same branches."""
    compared = {name: getattr(settings, name) for name in _SAME_VALUE.split()}
    compared |= {name: getattr(settings, name) is not None for name in _SAME_PRESENCE.split()}
    compared["preconditioner"] = callable(settings.preconditioner) or settings.preconditioner
    require_same(compared, channel)
    if settings.basis:
        raise ValueError("basis=True needs a stored LP in one process")
    limits = [limit for limit in channel.everyones(settings.time_limit) if limit is not None]
    return replace(
        settings,
        time_limit=min(limits, default=None),
        threads=settings.threads or _threads_for_each(channel),
    )


def require_same(values: dict[str, Any], channel: Channel) -> None:
    """Refuse, on every rank, values that differ between the ranks."""
    first, *others = channel.everyones(values)
    for rank, theirs in enumerate(others, 1):
        for name, value in first.items():
            if theirs[name] != value:
                raise ValueError(
                    f"{name} must be the same on every rank, "
                    f"but is {value!r} on rank 0 and {theirs[name]!r} on rank {rank}"
                )


def _threads_for_each(channel: Channel) -> int:
    """The ranks on a machine divide its cores. MPI spins while it waits, so more would slow it."""
    return max(1, min(channel.cores_here // channel.ranks_here, threads.blas_threads()))
