"""Every form of the Newton system keeps the one contract of `NewtonSystem`."""

import numpy as np
import pytest
from numpy.linalg import norm

from experiments.black_box import products_only
from matfree_ipm.newton.augmented import AugmentedForm
from matfree_ipm.newton.choice import Choice
from matfree_ipm.newton.direct import DirectOption
from matfree_ipm.newton.iterative import KrylovOption
from matfree_ipm.newton.normal import ColumnForm, RowForm
from matfree_ipm.newton.system import Blocks, Tolerance
from matfree_ipm.precondition.active_columns import ActiveColumns
from matfree_ipm.precondition.custom import Identity
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.factors.coupled import CoupledFactor
from matfree_ipm.precondition.factors.dense import DenseCholesky
from matfree_ipm.precondition.factors.sparse_parts import SparseParts
from matfree_ipm.precondition.pivots import Pivots
from matfree_ipm.sparse import plan
from matfree_operators import adapt
from tests.operators.structured.blocks import dense, random_blocks
from tests.planted import budget, sparse_normal

M, N = 12, 20
BUILDERS = {
    "dense": lambda form, it: DenseCholesky(Diagonal(budget()), it.knowledge, form.in_dx, budget()),
    "pivots": lambda *_: Pivots(Diagonal(budget()), budget()),
    "rank": lambda *_: Pivots(Diagonal(budget()), budget(), 5),
    "active": lambda form, it: ActiveColumns(it.knowledge, form.in_dx, budget()),
    "coupled": lambda form, it: CoupledFactor(
        it.Q, it.Q_diagonal, form.hessian, it.knowledge, budget()
    ),
    "diagonal": lambda *_: Diagonal(budget()),
    "none": lambda *_: Identity(),
}


def krylov(kind, method, builder):
    def make(blocks):
        form = kind(blocks, method, budget())
        if builder in ("dense", "coupled"):
            for name, operator in (("K", blocks.K), ("Q", blocks.Q or blocks.K)):
                blocks.knowledge.read(name, operator, budget())
        return KrylovOption(form, BUILDERS[builder](form, blocks), budget(), False)

    return make


def direct(blocks):
    return DirectOption(blocks, budget()).required()


def sparse_parts(blocks):
    """Half of the rows are hidden."""
    K = blocks.K.stored()
    factor = SparseParts([adapt(K[:6], "A"), adapt(products_only(K[6:]), "C")], budget())
    factor.analysis.probe()
    return KrylovOption(ColumnForm(blocks, "cg", budget()), factor, budget(), False)


def forms():
    """A constructor, and which of: a general Q, products only, blocks in H and D, supernodes."""
    yield from ((direct, ""), (direct, "Q"), (direct, "Q blocks"))
    yield from ((direct, f"{traits} supernodes") for traits in ("", "Q", "Q blocks"))
    yield from ((sparse_parts, traits) for traits in ("Q", "blocks"))
    for form, method, traits in [
        *((form, m, "") for form in (RowForm, ColumnForm) for m in ("cg", "minres", "lsmr")),
        (ColumnForm, "cg", "Q"),
        (AugmentedForm, "minres", "Q"),
        *((form, m, "blocks") for form in (RowForm, ColumnForm) for m in ("minres", "lsmr")),
        (AugmentedForm, "minres", "Q blocks"),
    ]:
        unfit = {"active"} if form is AugmentedForm else {"coupled"}
        for builder in sorted(
            BUILDERS.keys() - unfit - ({"active"} if "blocks" in traits else set())
        ):
            for access in ("", "hidden"):
                label = "-".join([form.__name__, method, builder, *traits.split(), access])
                yield pytest.param(krylov(form, method, builder), f"{traits} {access}", id=label)


@pytest.mark.parametrize(("make", "traits"), list(forms()))
def test_conformance(make, traits, rng, monkeypatch):
    if "supernodes" in traits:
        monkeypatch.setattr(plan, "SMALL_PATTERN", 0)
    K, root = sparse_normal(rng, M, N), sparse_normal(rng, 6, N)
    K[-1] = K[0] + K[1]
    Q = root.T @ root * ("Q" in traits)
    show = products_only if "hidden" in traits else np.array
    quadratic = (adapt(show(Q), "Q", symmetric=True), Q.diagonal().copy()) if Q.any() else ()
    system = Choice([make(Blocks(adapt(show(K), "K"), *quadratic))], budget())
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
