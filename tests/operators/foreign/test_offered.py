from types import SimpleNamespace

import numpy as np
import pylops
import pytest

from matfree_operators import Operator, OperatorError, adapt
from tests.operators.conformance import assert_conforms

M = np.random.default_rng(3).standard_normal((6, 4))
ABILITIES = {
    "squared_matvec": lambda theta: M**2 @ theta,
    "squared_rmatvec": lambda w: w @ M**2,
    "gram_matvec": lambda theta, v: M @ (theta * (v @ M)),
    "gram_block": lambda theta, rows, columns: M[rows] * theta @ M[columns].T,
    "batch_matvec": lambda X: M @ X,
    "batch_rmatvec": lambda Y: M.T @ Y,
}


def able(**changes):
    products = {"matvec": M.__matmul__, "rmatvec": M.T.__matmul__}
    return SimpleNamespace(shape=M.shape, **products | ABILITIES | changes)


def test_every_offered_ability_is_used():
    assert_conforms(adapt(able(), "A"), M, {"squared", "gram_block"})
    calls = []
    op = adapt(able(matvec=lambda x: calls.append(x) or M @ x), "A")
    calls.clear()
    op.matmat(np.eye(4))
    op.gram(np.ones(4))(np.ones(6))
    assert not calls


@pytest.mark.parametrize("method", list(ABILITIES)[2:])
def test_each_ability_is_optional(method):
    assert_conforms(adapt(able(**{method: None}), "A"), M, {"squared"})


@pytest.mark.parametrize("method", ABILITIES)
def test_a_wrong_ability_is_named(method):
    wrong = able(**{method: lambda *arguments: 1.01 * ABILITIES[method](*arguments)})
    with pytest.raises(ValueError, match=f"{method}.* does not agree"):
        adapt(wrong, "A")


def test_squared_products_come_in_pairs():
    with pytest.raises(TypeError, match="both squared_matvec and squared_rmatvec"):
        adapt(able(squared_rmatvec=None), "A")


def test_the_same_methods_count_on_a_subclass_of_operator():
    def subclass(**methods):
        members = {name: staticmethod(it) for name, it in vars(able(**methods)).items()}
        return type("Mine", (Operator,), members | {"shape": M.shape})()

    assert_conforms(adapt(subclass(gram_block=lambda *_: None), "A"), M, {"squared"})
    with pytest.raises(ValueError, match=r"squared_matvec.* does not agree"):
        adapt(subclass(squared_matvec=lambda theta: M @ theta), "A")


def test_a_later_failure_names_the_method():
    source = able()
    op = adapt(source, "A")
    source.squared_matvec = lambda theta: np.full(6, np.nan)
    with pytest.raises(OperatorError, match=r"A\.squared_matvec returned NaN"):
        op.squared().matvec(np.ones(4))


def test_work_estimates_are_taken():
    op = adapt(able(product_work=7, gram_block_work=lambda rows, columns: rows + columns), "A")
    assert (op.work, op.gram_block_work(2, 3)) == (7, 5)


def test_abilities_survive_pylops_composition():
    mine = pylops.FunctionOperator(M.__matmul__, M.T.__matmul__, *M.shape)
    vars(mine).update(ABILITIES)
    source = 2 * pylops.Restriction(6, [4, 1, 2]) @ mine
    assert_conforms(adapt(source, "A"), 2 * M[[4, 1, 2]], {"squared", "gram_block"})
