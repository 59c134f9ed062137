"""Every form of the Newton system keeps the one contract of `NewtonSystem`."""

import numpy as np
import pytest
from numpy.linalg import norm

from experiments.black_box import products_only
from matfree_ipm.newton.augmented import AugmentedSystem
from matfree_ipm.newton.direct import DirectSystem
from matfree_ipm.newton.fallback import FallbackSystem
from matfree_ipm.newton.normal import ColumnSystem, RowSystem
from matfree_ipm.newton.system import Blocks, Tolerance
from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.precondition.factors.sparse_parts import SparseParts
from matfree_ipm.precondition.selection import Selection, candidates
from matfree_ipm.sparse import plan
from matfree_operators import adapt
from tests.operators.structured.blocks import dense, random_blocks
from tests.planted import budget, sparse_normal

M, N = 12, 20
PRECONDITIONERS = [("auto", "auto"), ("partial_cholesky", 5), ("diagonal", 0), ("none", 0)]


def krylov(form, method, kind="auto", rank="auto"):
    return lambda blocks: form(
        blocks, method, Selection(candidates(kind, rank, budget()), budget()), budget()
    )


def direct(blocks):
    analysis = Analysis(blocks.K.stored(), blocks.Q and blocks.Q.stored(), np.inf)
    analysis.work(np.inf)
    return DirectSystem(analysis, budget())


def fallback(blocks):
    return FallbackSystem(
        krylov(RowSystem, "cg", "diagonal")(blocks), lambda: direct(blocks), lambda _: 1e7
    )


def sparse_parts(blocks):
    """Half of the rows are hidden."""
    K = blocks.K.stored()
    factor = SparseParts([adapt(K[:6], "A"), adapt(products_only(K[6:]), "C")], budget())
    return ColumnSystem(blocks, "cg", Selection([factor], budget()), budget())


def forms():
    """A constructor, and which of: a general Q, products only, blocks in H and D, supernodes."""
    yield from ((direct, ""), (direct, "Q"), (direct, "Q blocks"), (fallback, ""))
    yield from ((direct, f"{traits} supernodes") for traits in ("", "Q", "Q blocks"))
    yield from ((sparse_parts, traits) for traits in ("Q", "blocks"))
    for form, method, traits in [
        *((form, m, "") for form in (RowSystem, ColumnSystem) for m in ("cg", "minres", "lsmr")),
        (ColumnSystem, "cg", "Q"),
        (AugmentedSystem, "minres", "Q"),
        *((form, m, "blocks") for form in (RowSystem, ColumnSystem) for m in ("minres", "lsmr")),
        (AugmentedSystem, "minres", "Q blocks"),
    ]:
        for kind, rank in PRECONDITIONERS:
            for access in ("", "hidden"):
                label = "-".join([form.__name__, method, kind, *traits.split(), access])
                yield pytest.param(krylov(form, method, kind, rank), f"{traits} {access}", id=label)


@pytest.mark.parametrize(("make", "traits"), list(forms()))
def test_conformance(make, traits, rng, monkeypatch):
    if "supernodes" in traits:
        monkeypatch.setattr(plan, "SMALL_PATTERN", 0)
    K, root = sparse_normal(rng, M, N), sparse_normal(rng, 6, N)
    K[-1] = K[0] + K[1]
    Q = root.T @ root * ("Q" in traits)
    show = products_only if "hidden" in traits else np.array
    quadratic = (adapt(show(Q), "Q", symmetric=True), Q.diagonal().copy()) if Q.any() else ()
    system = make(Blocks(adapt(show(K), "K"), *quadratic))
    assert system.factored in (True, False)

    for decades in (0, 1, 2):
        H, D = 10 ** rng.uniform(-decades, decades, N), 10 ** rng.uniform(-decades, 0, M)
        labels = (np.arange(N) ** 2 // 40, np.arange(6) // 4) if "blocks" in traits else ((), ())
        H, D = random_blocks(rng, H, labels[0]), random_blocks(rng, D, labels[1])
        matrix = np.block([[Q + dense(H), -K.T], [K, dense(D)]])
        system.update(H, D)
        assert 0 <= system.rank <= M + N

        step = None
        for tolerance in (Tolerance(1e-2, 1e-3), Tolerance(1e-7, 1e-6)):
            rhs = rng.standard_normal(N + M)
            given = np.concatenate([rhs, H.base, D.base, *(step[:2] if step else ())])
            new = system.solve(rhs[:N], rhs[N:], tolerance, start=step)
            left = rhs - matrix @ np.r_[new.dx, new.dy]
            true = np.hypot(norm(left[:N]) / tolerance.columns, norm(left[N:]) / tolerance.rows)
            assert new.residual <= 1
            assert new.residual == pytest.approx(true, abs=0.01)
            assert np.array_equal(
                given, np.concatenate([rhs, H.base, D.base, *(step[:2] if step else ())])
            )
            step = new

        rest = system.solve(np.zeros(N), np.zeros(M), Tolerance(1e-6, 1e-6))
        assert not rest.dx.any() and not rest.dy.any()
