import pickle

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import matfree_ipm as mf
from matfree_ipm.terms import L1, L21, TV
from tests.operators.conformance import assert_conforms

SHAPE = 3, 4
X = mf.Unknowns(u=SHAPE, w=(2, *SHAPE))
GRADIENT = pylops.Gradient(SHAPE, kind="forward")


def test_blocks_are_picked_split_and_joined(rng):
    u = rng.standard_normal(SHAPE)
    whole = X.join(w=-np.inf, u=u)
    assert X.spans == {"u": slice(0, 12), "w": slice(12, 36)}
    assert_array_equal(whole, np.r_[u.ravel(), np.full(24, -np.inf)])
    assert_array_equal(X.split(whole)["u"], u)
    assert_array_equal(X.u @ whole, u)
    assert X.split(np.zeros((36, 5)))["w"].shape == (*X.w.dimsd, 5) == (2, 3, 4, 5)
    assert pickle.loads(pickle.dumps(X)).shapes == X.shapes


@pytest.mark.parametrize(
    "source",
    [
        X.w,
        GRADIENT @ X.u - X.w,
        pylops.Gradient(SHAPE, sampling=(2, 0.5), kind="forward") @ X.u,
        X.u + 2 * GRADIENT.H @ X.w,
        GRADIENT.H @ (GRADIENT @ X.u - X.w),
        pylops.VStack([X.u, X.u]) - X.w,
        pylops.signalprocessing.DCT(SHAPE) @ X.u - GRADIENT.H @ X.w,
        pylops.Identity(SHAPE),
    ],
)
def test_expressions_of_blocks_run_as_our_own_operators(source):
    adapter = mf.operators.adapt(source, "op")
    assert not adapter.runs_users_code
    assert_conforms(adapter, source.todense())
    on_pairs = mf.operators.adapt(source, "op", complex_domain=True)
    z = np.arange(2.0 * source.shape[1])
    assert_allclose(on_pairs.matvec(z).view(complex), source.todense() @ z.view(complex), atol=1e-9)


def test_a_problem_knows_its_unknowns():
    assert mf.Problem(C=GRADIENT).unknowns is None
    assert mf.Problem(A=pylops.VStack([GRADIENT @ X.u, -X.w]), b=0).unknowns is X
    assert mf.Problem(terms=[TV(1, SHAPE, op=X.u)]).unknowns is X
    with pytest.raises(ValueError, match=r"one Unknowns, not Unknowns\(u=.* and Unknowns\(v="):
        mf.Problem(C=X.u, terms=[L1(1, mf.Unknowns(v=36).v)])


def test_picking_a_block_is_no_product_of_the_users(rng):
    terms = [TV(0.1, SHAPE, op=X.u), L21(1, X.w, axes=0)]
    result = mf.least_squares(X.u, rng.random(SHAPE), terms=terms)
    assert result.status == "optimal"
    assert result.products == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: X.v, AttributeError, "no block 'v': the blocks are u, w"),
        (lambda: X.join(u=0, w=0, v=0), ValueError, "no block 'v'"),
        (lambda: X.join(u=0), ValueError, "lacks w"),
        (lambda: X.join(u=np.ones((4, 3)), w=0), ValueError, r"u has shape \(3, 4\).*\(4, 3\)"),
        (lambda: X.join(u=None, w=0), TypeError, "block u must be numbers"),
        (lambda: X.split(np.ones(12)), ValueError, "needs the 36 entries"),
        (lambda: mf.Unknowns(), ValueError, "at least one block"),
        (lambda: mf.Unknowns(u=(2, 0)), ValueError, "the shape of u"),
        (lambda: mf.Unknowns(size=3), ValueError, "cannot be called 'size'"),
    ],
)
def test_errors_name_the_block(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("op", "message"),
    [
        (pylops.Gradient((4, 3)) @ X.u, r"Gradient has dims \(4, 3\), but its operand .* \(3, 4\)"),
        (pylops.Gradient(SHAPE) @ X.u - pylops.Transpose((2, 3, 4), (1, 2, 0)) @ X.w, "a sum"),
        (GRADIENT, r"Apply each to a block of Unknowns\(u=.*op @ x.u"),
    ],
)
def test_an_operator_that_does_not_fit_its_block_is_refused(op, message):
    with pytest.raises(ValueError, match=message):
        mf.Problem(C=X.u, terms=[L1(1, op)])


def test_x_stays_flat_beside_a_term_with_dims():
    x = mf.Unknowns(u=SHAPE)
    assert mf.Problem(C=x.u, terms=[TV(1, SHAPE)]).model_shape == (12,)
    with pytest.raises(ValueError, match=r"has dims \(4, 3\), but the block u has dims \(3, 4\)"):
        mf.Problem(C=x.u, terms=[TV(1, (4, 3))])
    with pytest.raises(ValueError, match=r"lower has shape \(3, 4\), but Unknowns.*join"):
        mf.Problem(C=X.u, lower=np.zeros(SHAPE))
