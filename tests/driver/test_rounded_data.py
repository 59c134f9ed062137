"""Data that agree only to rounding, and matrices in narrow dtypes."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import matfree_ipm as mf
from tests.planted import marginals, products_only


def supplies_and_demands(rng, n, total=1.0):
    sides = rng.random((2, n))
    return (total * sides / sides.sum(axis=1, keepdims=True)).astype(np.float32).ravel()


@pytest.mark.parametrize("show", [sp.csr_array, products_only])
@pytest.mark.parametrize("total", [1e-6, 1, 1e4])
def test_single_precision_marginals_are_made_to_meet(show, total, rng):
    messages = []
    for _ in range(4):
        c, b = rng.random(64), supplies_and_demands(rng, 8, total)
        answer = mf.linprog(c, A_eq=show(marginals(8)), b_eq=b)
        assert answer.status == 0 and np.abs(answer.con).max() <= 1e-7 * total
        least = scipy.optimize.linprog(c, A_eq=marginals(8), b_eq=b.astype(float) / total).fun
        assert answer.fun == pytest.approx(total * least, rel=1e-5)
        messages.append(answer.message)
    assert any("agree only to rounding" in message for message in messages)


def test_a_conflict_beyond_the_tolerance_is_still_proved(rng):
    problem = mf.Problem(c=rng.random(64), A=marginals(8), b=supplies_and_demands(rng, 8), lower=0)
    assert mf.solve(problem, tol=1e-11).status == "infeasible"


def test_whole_numbers_are_exact():
    assert mf.linprog([1, 1], A_eq=[[1, 1], [1, 1]], b_eq=[10**7, 10**7 + 1]).status == 2
    with pytest.raises(ValueError, match="crossed"):
        mf.Problem(c=[1], lower=10**8 + 1, upper=10**8)


@pytest.mark.parametrize("low", [0.1 + 0.2, np.float32(0.3)])
def test_sides_that_cross_by_rounding_are_equal(low):
    results = (
        mf.linprog([-1, -2], [[1, 1]], [4], bounds=[(low, 0.3), (0, 1)]).result,
        mf.solve(mf.Problem(c=[1.0], A=[[1]], row_lower=low, row_upper=0.3)),
        mf.least_squares(np.eye(2), [1, 1], loss="l1", lower=[low, 0], upper=0.3),
    )
    for result in results:
        assert result.status == "optimal" and result.x[0] == pytest.approx(0.3)
        assert "cross only by rounding" in result.message
    with pytest.raises(ValueError, match="crossed"):
        mf.Problem(c=[1], lower=0.30001, upper=0.3)


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
@pytest.mark.parametrize(
    "values",
    [[True, True], np.uint8([200, 200]), np.int8([100, 100]), np.float32([1, 1e-8, -1])],
    ids=["bool", "uint8", "int8", "float32"],
)
def test_repeated_entries_add_as_in_a_product(layout, values):
    count = len(values)
    places = ([0] * count, [0, count]) if layout != "coo" else (([0] * count,) * 2,)
    A = getattr(sp, f"{layout}_array")((np.array(values), *places), shape=(1, 1))
    result = mf.solve(mf.Problem(c=[1.0], A=A, b=[1.0]))
    assert A @ result.x == pytest.approx(1, rel=1e-6)
    assert A.nnz == count
