"""Every form of the Newton system keeps the one contract of `NewtonSystem`."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.linalg import block_diag

from experiments.black_box import products_only
from matfree_ipm.newton.augmented import AugmentedSystem
from matfree_ipm.newton.direct import DirectSystem
from matfree_ipm.newton.fallback import FallbackSystem
from matfree_ipm.newton.normal import ColumnSystem, RowSystem
from matfree_ipm.newton.rotated import Frame, RotatedSystem
from matfree_ipm.newton.system import Blocks, Tolerance
from matfree_ipm.precondition.selection import Selection
from matfree_operators import adapt
from tests.planted import budget, sparse_normal

M, N = 12, 20
PRECONDITIONERS = [("auto", "auto"), ("partial_cholesky", 5), ("diagonal", 0), ("none", 0)]


def krylov(form, method, kind="auto", rank="auto"):
    return lambda blocks: form(blocks, method, Selection(kind, rank, budget()), budget())


def direct(blocks):
    return DirectSystem(blocks.K.stored(), blocks.Q and blocks.Q.stored(), budget())


def fallback(blocks):
    return FallbackSystem(
        krylov(RowSystem, "cg", "diagonal")(blocks), lambda: direct(blocks), lambda _: 1e7
    )


def forms():
    """A constructor, and which of: a general Q, products only, a turning frame."""
    yield from ((direct, ""), (direct, "Q"), (fallback, ""))
    for form, method, traits in [
        *((form, m, "") for form in (RowSystem, ColumnSystem) for m in ("cg", "minres", "lsmr")),
        (ColumnSystem, "cg", "Q"),
        (AugmentedSystem, "minres", "Q"),
        (RowSystem, "minres", "turning"),
        (AugmentedSystem, "minres", "Q turning"),
    ]:
        for kind, rank in PRECONDITIONERS:
            for access in ("", "hidden"):
                label = "-".join([form.__name__, method, kind, *traits.split(), access])
                yield pytest.param(krylov(form, method, kind, rank), f"{traits} {access}", id=label)


@pytest.mark.parametrize(("make", "traits"), list(forms()))
def test_conformance(make, traits, rng):
    K, root = sparse_normal(rng, M, N), sparse_normal(rng, 6, N)
    K[-1] = K[0] + K[1]
    Q = root.T @ root * ("Q" in traits)
    show = products_only if "hidden" in traits else np.array
    quadratic = (adapt(show(Q), "Q", symmetric=True), Q.diagonal().copy()) if Q.any() else ()
    blocks, frame = Blocks(adapt(show(K), "K"), *quadratic), Frame(N // 2)
    system = RotatedSystem(blocks, frame, make) if "turning" in traits else make(blocks)
    assert system.factored in (True, False)

    for decades in (0, 1, 2):
        H, D = 10 ** rng.uniform(-decades, decades, N), 10 ** rng.uniform(-decades, 0, M)
        if "turning" in traits:
            frame.axes = np.exp(2j * np.pi * rng.random(N // 2))
        R = block_diag(*([[a.real, -a.imag], [a.imag, a.real]] for a in frame.axes))
        matrix = np.block([[Q + R * H @ R.T, -K.T], [K, np.diag(D)]])
        system.update(H, D)
        assert 0 <= system.rank <= M + N

        step = None
        for tolerance in (Tolerance(1e-2, 1e-3), Tolerance(1e-7, 1e-6)):
            rhs = rng.standard_normal(N + M)
            given = np.concatenate([rhs, H, D, *(step[:2] if step else ())])
            new = system.solve(rhs[:N], rhs[N:], tolerance, start=step)
            left = rhs - matrix @ np.r_[new.dx, new.dy]
            true = np.hypot(norm(left[:N]) / tolerance.columns, norm(left[N:]) / tolerance.rows)
            assert new.residual <= 1
            assert new.residual == pytest.approx(true, abs=0.01)
            assert np.array_equal(given, np.concatenate([rhs, H, D, *(step[:2] if step else ())]))
            step = new

        rest = system.solve(np.zeros(N), np.zeros(M), Tolerance(1e-6, 1e-6))
        assert not rest.dx.any() and not rest.dy.any()
