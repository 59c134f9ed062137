"""Products that are not those of a linear map and its adjoint."""

from types import SimpleNamespace

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_operators import Operator, PylopsOperator, adapt

A = np.random.default_rng(0).standard_normal((12, 8))


def plain(forward, adjoint, shape=A.shape):
    return SimpleNamespace(shape=shape, matvec=forward, rmatvec=adjoint)


def subclass(forward, adjoint, shape=A.shape):
    members = {"shape": shape, "matvec": staticmethod(forward), "rmatvec": staticmethod(adjoint)}
    return type("Mine", (Operator,), members)()


def exported(forward, adjoint, shape=A.shape):
    return PylopsOperator(subclass(forward, adjoint, shape))


of_every_kind = pytest.mark.parametrize("kind", [plain, subclass, exported])


@of_every_kind
def test_a_wrong_adjoint_is_refused(kind):
    with pytest.raises(ValueError, match="C fails the adjoint test"):
        adapt(kind(A.dot, lambda y: A[1:].T @ y[1:]), "C")


@of_every_kind
@pytest.mark.parametrize("large", [1e4, 1e8, 1e12])
def test_one_large_row_hides_no_wrong_adjoint(kind, large):
    uneven = A * np.r_[large, np.ones(11)][:, None]
    assert adapt(kind(uneven.dot, uneven.T.dot), "C").epsilon < 1e-15
    with pytest.raises(ValueError, match="C fails the adjoint test"):
        adapt(kind(uneven.dot, lambda y: uneven[:-1].T @ y[:-1]), "C")


@of_every_kind
@pytest.mark.parametrize("background", [1, 1e-2, 1e-13])
def test_a_background_is_named(kind, background):
    with pytest.raises(ValueError, match="C is not linear: it maps 0 to"):
        adapt(kind(lambda x: A @ x + background, A.T.dot), "C")


@of_every_kind
@pytest.mark.parametrize("bent", [np.abs, lambda v: np.maximum(v, 0), lambda v: v - 1e-4 * v**3])
def test_a_bend_is_not_put_down_to_rounding(kind, bent):
    with pytest.raises(ValueError, match="C is not linear"):
        adapt(kind(lambda x: bent(A @ x), A.T.dot), "C")


def test_a_subclass_is_tested_for_symmetry():
    with pytest.raises(ValueError, match="Q is not symmetric"):
        adapt(subclass(A[:8].dot, A[:8].T.dot, (8, 8)), "Q", symmetric=True)


@pytest.mark.parametrize("kind", [subclass, exported])
@pytest.mark.parametrize("habit", ["returns", "overwrites", "reuses"])
def test_a_subclass_may_be_careless_with_its_vectors(rng, kind, habit):
    buffer = np.empty(30)
    product = {
        "returns": lambda v: v,
        "overwrites": lambda v: np.multiply(v, 2, out=v) / 2,
        "reuses": lambda v: np.add(v, 0, out=buffer),
    }[habit]
    d, C = rng.standard_normal(30), kind(product, product, (30, 30))
    result = mf.least_squares(C, d, lower=0, preconditioner="diagonal", tol=1e-9)
    assert result.status == "optimal" and result.x == pytest.approx(np.maximum(d, 0), abs=1e-3)


def test_the_checks_of_a_subclass_are_counted():
    calls = []
    op = subclass(lambda x: calls.append(0) or A @ x, lambda y: calls.append(0) or A.T @ y)
    assert mf.least_squares(op, np.ones(12), lower=0).products == len(calls)
