"""Peers for total variation. Each is told ‖C‖, and is stopped once its objective is low enough.

`penalty` is the weight of the splitting, or the dual step, over that of the total variation.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.pictures import Scene, backward, forward

Watch = Callable[[Any], None]  # gets each x, and ends the run by raising
# The libraries allocate a number for each step. The watch always ends a run before this.
STEPS = 10**6
# Inner steps for each outer one, as in PyLops' tutorials.
INNER_STEPS = 5


def admm(scene: Scene, penalty: float, watch: Watch) -> None:
    """Over-relaxed, in plain NumPy. Each x takes a few conjugate-gradient steps from the last."""
    C, shape, rho = scene.C, scene.truth.shape, penalty * scene.weight

    def times(v: Any) -> Any:
        return C.rmatvec(C.matvec(v.ravel())).reshape(shape) + rho * backward(forward(v))

    pull = C.rmatvec(scene.data).reshape(shape)
    x, split = pull.copy(), forward(pull)
    image, scaled = times(x), np.zeros_like(split)
    while True:
        residual = pull + rho * backward(split - scaled) - image
        direction, before = np.zeros_like(x), 1.0
        for _ in range(INNER_STEPS - 1):
            if not (size := np.vdot(residual, residual).real):
                break
            direction, before = residual + size / before * direction, size
            product = times(direction)
            length = size / np.vdot(direction, product).real
            x += length * direction
            image += length * product
            residual -= length * product
        split = scaled + 1.7 * forward(x) - 0.7 * split
        scaled = split / np.maximum(penalty * scene.lengths(split), 1.0)
        split -= scaled
        watch(x)


def splitbregman(scene: Scene, penalty: float, watch: Watch) -> None:
    """PyLops' own. Its weight is epsRL1s² / mu, and it has no isotropic form."""
    import pylops

    if scene.isotropic:
        raise NotImplementedError
    C, gradient = _operators(scene)
    weights = {"epsRL1s": [1 / penalty], "mu": 1 / (penalty**2 * scene.weight)}
    counts = {"niter_outer": STEPS, "niter_inner": 1, "iter_lim": INNER_STEPS, "tol": 0}
    pylops.optimization.sparsity.splitbregman(
        C, scene.data, [gradient], callback=watch, **weights, **counts
    )


def primal_dual(scene: Scene, penalty: float, watch: Watch) -> None:
    """PyProximal's. The misfit is its primal function if C is the identity, and else a dual one."""
    import pylops
    import pyproximal
    from pyproximal.optimization.primaldual import PrimalDual

    (C, K), misfit = _operators(scene), pyproximal.L2(b=scene.data)
    g = pyproximal.L21(2, scene.weight) if scene.isotropic else pyproximal.L1(scene.weight)
    f, squared_norm = misfit, 8
    if not scene.is_identity:
        g = pyproximal.VStack([misfit, g], nn=[C.shape[0], K.shape[0]])
        f, K, squared_norm = pyproximal.Box(), pylops.VStack([C, K]), 9
    mu = penalty * scene.weight
    steps = {"tau": 0.99 / (squared_norm * mu), "mu": mu, "niter": STEPS}
    PrimalDual(f, g, K, scene.C.rmatvec(scene.data), callback=watch, **steps)


def _operators(scene: Scene) -> tuple[Any, Any]:
    import pylops

    C, dtype = scene.C, scene.C.dtype
    return (
        pylops.FunctionOperator(C.matvec, C.rmatvec, *C.shape, dtype=dtype),
        pylops.Gradient(scene.truth.shape, kind="forward", dtype=dtype),
    )
