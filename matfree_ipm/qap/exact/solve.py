"""`solve`: the optimum of an instance, with its proof."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import Any

import numpy as np

from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.qap.exact.supervisor import Supervisor
from matfree_ipm.qap.instance import Instance, checked
from matfree_ipm.qap.interval import Solution
from matfree_ipm.qap.sdp import require_room
from matfree_ipm.runtime.space import Space

SETTINGS = (
    "tol max_iter time_limit memory_limit warm_start checkpoint callback verbose threads seed"
)


def solve(
    flow: Any,
    distance: Any,
    *,
    linear: Any = None,
    fixed: Any = None,
    comm: Any = None,
    **settings: Any,
) -> Solution:
    """Find the cheapest permutation and prove it, by branch and bound on all cores.

    Parameters
    ----------
    flow, distance, linear, fixed
        The instance, as for `bound`.
    comm : mpi4py communicator, optional
        Its ranks share the tree. Each passes the same arguments and gets the same answer.
    **settings
        `time_limit`, `memory_limit`, `checkpoint`, `verbose`, `threads` and `seed` are those of
        `mf.solve`. `tol` is the relative gap to stop at, and `max_iter` the most nodes: by default
        neither applies. `warm_start` is a permutation or an earlier answer. `callback` is given the
        `Solution` so far about ten times a second, and a true value stops the search.

    Returns
    -------
    Solution

    Raises
    ------
    ValueError, TypeError
        For bad input, or if the relaxation cannot fit in memory.
    Interrupted
        On Ctrl-C. Its `result` is the `Solution` reached by then.
    """
    if comm is None:
        return _solve(checked(flow, distance, linear, fixed), settings, None)

    from matfree_ipm.distributed.channel import Channel

    with (channel := Channel.of(comm)).failing_together():
        return _solve(checked(flow, distance, linear, fixed), settings, channel)


def _solve(instance: Instance, given: dict[str, Any], channel: Any) -> Solution:
    settings, space = Settings.from_keywords(given), Space()
    for name in (it.name for it in fields(Settings) if it.name not in SETTINGS.split()):
        if name in given:
            raise TypeError(f"{name} is no setting of branch and bound: it takes {SETTINGS}")
    tol, most = given.get("tol"), given.get("max_iter", math.inf)
    if channel:
        from matfree_ipm.distributed.agreement import agreed_settings, require_same
        from matfree_ipm.distributed.space import DistributedSpace

        settings, space = agreed_settings(settings, channel), DistributedSpace(channel)
        same = {"tol": tol, "max_iter": most, "the instance's checksum": instance.checksum}
        require_same(same, channel)
    require_room(instance)
    everyones = channel.everyones if channel else lambda mine: [mine]
    supervisor = Supervisor(instance, settings, tol, most, space, everyones)
    try:
        with space.failing_together():
            status = supervisor.run(_known_permutation(settings.warm_start, instance.n))
    except KeyboardInterrupt:
        raise Interrupted(supervisor.conclude(Status.INTERRUPTED)) from None
    return supervisor.conclude(status)


def _known_permutation(given: Any, n: int) -> Any:
    if given is None:
        return None
    permutation = np.asarray(getattr(given, "permutation", given))
    if permutation.shape != (n,) or not np.array_equal(np.sort(permutation), np.arange(n)):
        raise ValueError(f"warm_start must be an earlier answer, or a permutation of 0 to {n - 1}")
    return permutation.astype(np.intp)
