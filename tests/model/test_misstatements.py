"""Statements that would otherwise be solved as some other problem."""

import numpy as np
import pylops
import pytest

import matfree_ipm as mf
from matfree_ipm.terms import L1, TV, EuclideanBall


@pytest.mark.parametrize("dims", [(6, 4), (8, 3), 24, (2, 12)])
def test_the_dims_of_a_picture_must_be_those_of_its_operator(dims):
    with pytest.raises(ValueError, match=r"has dims \(4, 6\)"):
        mf.Problem(C=pylops.Identity((4, 6)), terms=[TV(1, dims)])


def test_two_operators_must_agree_on_the_axes():
    with pytest.raises(ValueError, match="dims"):
        mf.Problem(C=pylops.Identity((4, 6)), terms=[L1(1, pylops.Gradient((6, 4)))])


@pytest.mark.parametrize("own", [24, (4, 6), (1, 4, 6), (4, 6, 1)])
def test_an_operator_may_join_axes(own):
    assert mf.Problem(C=pylops.Identity(own), terms=[TV(1, (4, 6))]).shape == (0, 24)


def test_a_huge_side_that_is_no_power_of_ten_is_a_real_one():
    assert mf.solve(mf.Problem(c=[-1], lower=0, upper=6e23)).x == pytest.approx([6e23], rel=1e-5)
    for placeholder in (1e20, np.float32(1e20), 1e30, np.finfo(float).max):
        assert mf.solve(mf.Problem(c=[-1], lower=0, upper=placeholder)).status == "unbounded"


@pytest.mark.parametrize("side", [{"upper": 1e21}, {"A": [[1, 1]], "row_upper": 1e21}])
def test_no_optimum_lies_beyond_a_side_that_was_taken_for_infinite(side):
    with pytest.raises(ValueError, match=r"1e\+21 stands for infinity"):
        mf.least_squares(np.eye(2), [1e22, 3e22], **side)


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_data_whose_squares_are_out_of_range_are_refused(size):
    with pytest.raises(ValueError, match="other units"):
        mf.least_squares(np.eye(2), [size, 2 * size])


@pytest.mark.parametrize(
    ("function", "lower"),
    [
        (lambda x: (x @ np.log(x), np.log(x), 1 / x), 0),
        (lambda x: (1e4 + x @ np.log(x), np.log(x), 1 / x), 0),
        (lambda x: (x @ x, x, np.ones(2)), -np.inf),
    ],
)
def test_a_gradient_must_be_that_of_the_value(function, lower):
    with pytest.raises(ValueError, match="gradient is not that of its value"):
        mf.solve(mf.Problem(separable=function, c=[1, 2], lower=lower))


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("cost", [1e-7, 1e-3, 0.5])
def test_rounding_in_a_value_is_not_held_against_its_gradient(cost, dtype):
    def smoothed_modulus(x):
        root = np.sqrt(1 + x * x)
        return dtype((root - 1).sum()), x / root, root**-3

    result = mf.solve(mf.Problem(separable=smoothed_modulus, c=[cost, -cost], lower=-9, upper=8))
    assert result.x[1] == pytest.approx(cost / np.sqrt(1 - cost**2), abs=1e-4)


def test_one_unbounded_column_leaves_the_others_solved():
    weights = np.ones((3, 3))
    weights[0, 1] = 0
    result = mf.solve(mf.Problem(C=np.eye(3), d=np.ones((3, 3)), weights=weights, c=[1, 0, 0]))
    assert [it.status for it in result.results] == ["optimal", "unbounded", "optimal"]
    assert result.status == "unbounded" and result.x[:, 2] == pytest.approx([0, 1, 1], abs=1e-4)


def test_one_infeasible_weight_leaves_the_rest_of_a_path_solved():
    def ball(weight):
        return EuclideanBall(1 / weight)

    path = mf.regularization_path(np.eye(2), [3, 3], [10, 0.1], term=ball, lower=1)
    assert [it.status for it in path.results] == ["infeasible", "optimal"]


@pytest.mark.parametrize("huge", [1e4, 1e6])
def test_one_huge_misfit_leaves_the_other_unknowns_accurate(huge):
    x = mf.least_squares(np.eye(3), [-huge, 1, 0.5], lower=0).x
    assert x == pytest.approx([0, 1, 0.5], abs=1e-3)
