"""The checks that let a user's subclass of `Operator` be called with no guard around it."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from matfree_operators.base import DOUBLE, Operator, Product, Vector
from matfree_operators.foreign.probes import PROBE_SEED, Probe, check_products


def checked_products(op: Operator, name: str, symmetric: bool) -> int | None:
    """The number of products that the checks took; None if the operator needs a guard."""
    if (samples := plain_samples(op, np.random.default_rng(PROBE_SEED))) is None:
        return None
    calls = 2 * len(samples)

    def counted(product: Product) -> Product:
        def call(v: Vector) -> Vector:
            nonlocal calls
            calls += 1
            return product(v)

        return call

    forward, adjoint = (it._replace(product=counted(it.product)) for it in samples)
    epsilon = check_products(forward, adjoint, name, False)
    if symmetric:
        mirrored = Probe(forward.product, adjoint.input, forward.product(adjoint.input))
        check_products(forward, mirrored, name, True)
    return calls if epsilon == DOUBLE else None


def plain_samples(op: Operator, rng: np.random.Generator) -> list[Probe] | None:
    """One of each product, if both leave their input alone and give new vectors of float64."""
    samples = []
    for product, (size, length) in ((op.matvec, op.shape), (op.rmatvec, op.shape[::-1])):
        v = rng.standard_normal(length)
        try:
            arrays = [given := v.copy(), product(given), product(given)]
        except Exception:  # the guarded call will report it
            return None
        is_plain = all(type(it) is np.ndarray and it.dtype == float for it in arrays)
        if not (is_plain and arrays[1].shape == (size,) and np.isfinite(arrays[1]).all()):
            return None
        if (given != v).any() or any(np.may_share_memory(*it) for it in combinations(arrays, 2)):
            return None
        samples.append(Probe(product, v, arrays[1]))
    return samples
