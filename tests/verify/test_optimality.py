from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from experiments.black_box import products_only
from experiments.checks import lasso_gap, ridge_gap
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.verify import verdict
from tests import planted

INF = np.inf
mixes = pytest.mark.parametrize("terms", ["", "Q", "C", "l1", "diagonal C l1 l2"])


def assessed(keywords, x, y=()):
    verifier = planted.verifier_of(**keywords)
    return Standing.of(verifier.examine(np.array(x, float), np.array(y, float)))


@mixes
def test_a_planted_optimum_has_no_error(terms, rng):
    keywords, x, y, z = planted.plant(rng, terms.split())
    found = assessed(keywords, x, y)
    assert found.error < 1e-13 and found.passes
    assert found.objective == pytest.approx(planted.objective(keywords, x))
    assert found.z[x != 0] == pytest.approx(z[x != 0], abs=1e-12)


@mixes
@pytest.mark.parametrize("distance", [1e-7, 1e-3, 1])
def test_the_error_agrees_with_an_independent_checker(terms, distance, rng):
    keywords, x, y, _ = planted.plant(rng, terms.split())
    x = np.clip(x + distance * rng.standard_normal(x.size), keywords["lower"], keywords["upper"])
    found = assessed(keywords, x, y + distance * rng.standard_normal(y.size))
    expected = planted.error(keywords, found.x, found.y, found.z)
    assert found.error == pytest.approx(expected, rel=1 if "l1" in terms else 1e-5)
    assert found.error >= expected / 2


def test_a_multiplier_on_an_infinite_side_counts_for_nothing():
    found = assessed({"c": [-1], "A": [[1]], "row_lower": 0}, [0], [-1])
    assert found.y == [0]
    assert found.residuals.dual == pytest.approx(0.5)


@pytest.mark.parametrize(("x", "y"), [([np.nan, 0], [1]), ([1, 0], [np.inf])])
def test_a_point_that_is_not_finite_never_passes(x, y):
    with np.errstate(all="ignore"):
        assert assessed({"c": [1, 2], "A": [[1, 1]], "b": 1, "lower": 0}, x, y).error > 1


def test_a_regression_is_held_to_the_gap_from_x_alone(rng):
    C, d, x = rng.standard_normal((8, 12)), 1e-6 * rng.standard_normal(8), 1e-8 * rng.random(12)
    lasso = assessed({"C": C, "d": d, "l1": 1e-7}, x)
    assert lasso.residuals.gap == pytest.approx(lasso_gap(products_only(C), d, 1e-7, x))
    ridge = assessed({"C": C, "d": d, "l2": 30, "lower": 0}, x)
    assert ridge.residuals.gap == pytest.approx(ridge_gap(C, np.eye(1), d[:, None], 30, x[:, None]))


def test_the_gap_of_entropy_comes_from_its_conjugate():
    x, y = np.array([0.3, 0.7]), 0.2
    value, bound = planted.entropy(x), y - 2 * np.exp(y - 1)
    found = assessed({"separable": mf.Entropy(), "A": [[1, 1]], "b": 1}, x, [y])
    assert found.error >= (value - bound) / (1 + abs(value) + abs(bound)) * (1 - 1e-12)


# Each point is wrong, and passes the three residuals: the problem, x, y, the test and its place.
WRONG = {
    "a large side hides a small row": (
        {"A": np.eye(2), "b": [1e9, 1]},
        *([1e9, 1.1], [0, 0], "ROWS", ("row", 1)),
    ),
    "a large side hides a row with the side 0": (
        {"A": [[1, 0, 0], [0, 1, -1]], "b": [1e9, 0], "lower": [0, 1, 0], "upper": [INF, 2, 0.5]},
        *([1e9, 1, 0.5], [0, 0], "ROWS", ("row", 1)),
    ),
    "x has run along a free ray": (
        {"A": [[1, -1], [1, -1], [1, 1]], "row_lower": [1, -INF, 0], "row_upper": [INF, 0, INF]},
        *([1e9 + 1, 1e9], [0, 0, 0], "ROWS", ("row", 1)),
    ),
    "a large cost hides a ray": (
        {"c": [1e9, -1], "lower": [1, 0]},
        *([1, 0], [], "COLUMNS", ("column", 1)),
    ),
    "a large cost hides a slack bound": (
        {"c": [1e9, 1], "lower": [1, 0]},
        *([1, 5], [], "COMPLEMENTARITY", ("column", 1)),
    ),
    "a large cost hides a slack row": (
        {"c": [1e9, 1, 1], "A": [[0, 1, 1]], "row_lower": 1, "lower": [1, -INF, -INF]},
        *([1, 2, 2], [1], "COMPLEMENTARITY", ("row", 0)),
    ),
    "an offset hides the gap": (
        {"c": [1, 2], "A": [[1, 1]], "b": 1, "lower": 0, "offset": 1e9},
        *([0.5, 0.5], [1], "OBJECTIVE", ("column", 1)),
    ),
    "a fixed variable hides the gap": (
        {"c": [1e9, 1, 2], "A": [[0, 1, 1]], "b": 1, "lower": [1, 0, 0], "upper": [1, INF, INF]},
        *([1, 0.5, 0.5], [1], "OBJECTIVE", ("column", 2)),
    ),
    "the parts of the gap cancel": (
        {"c": [1, 2, 0], "A": [[1, 1, 0], [0, 0, 1]], "b": [1, 1e9], "lower": 0},
        *([0.8, 0.1, 1e9], [1, 0], "OBJECTIVE", None),
    ),
    "everything is tiny": (
        {"c": [1e-9, 2e-9], "A": [[1, 1]], "b": 1, "lower": 0},
        *([0.5, 0.5], [1e-9], "OBJECTIVE", ("column", 1)),
    ),
    "a precise fit is not finished": (
        {"C": [[1], [1]], "d": [1 - 1e-7, 1 + 1e-7], "lower": 0},
        *([1 + 1e-7], [], "OBJECTIVE", ("column", 0)),
    ),
    "a faint column is not fitted": (
        {"C": [[1, 0], [0, 1e-9]], "d": [1, 1]},
        *([1, 0], [], "DUAL_POINT", ("column", 1)),
    ),
    "a weak direction is not fitted": (
        {"C": [[1, 1], [1, 1 + 1e-8]], "d": [0, 1]},
        *([0.5, 0], [], "DUAL_POINT", None),
    ),
}


@pytest.mark.parametrize("show", [np.array, products_only])
@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_point_is_caught_in_its_own_units(case, show):
    keywords, x, y, test, place = WRONG[case]
    shown = {key: show(np.array(keywords[key], float)) for key in "AC" if key in keywords}
    found = assessed(keywords | shown, x, y)
    assert found.passes_residuals and not found.is_finished and not found.obstacle.holds
    assert found.passes == (test == "COMPLEMENTARITY")  # a goal, and no part of the claim
    assert found.obstacle.test is verdict.Test[test]
    if place:
        assert getattr(found.obstacle, place[0]).position == place[1]


@pytest.mark.parametrize(("unknowns", "passes"), [(1000, False), (1001, False), (10_000, True)])
def test_one_more_unknown_does_not_excuse_a_weak_direction(unknowns, passes):
    C = sp.block_diag([[[1, 1], [1, 1 + 4e-12]], sp.eye_array(unknowns - 2)], format="csr")
    first, second = np.eye(2, unknowns)
    found = assessed({"C": C, "d": second}, first / 2)
    assert found.passes_residuals and found.passes == passes


def test_a_row_whose_terms_all_vanish_has_a_floor():
    keywords = {"c": [1, 1, 1], "A": [[1, 1, 0], [0, 0, 1]], "b": [0, 1], "lower": 0}
    keywords["A"] = products_only(np.array(keywords["A"], float))
    assert assessed(keywords, [1e-9, 1e-9, 1], [0, 1]).passes


@pytest.mark.parametrize(("left", "passes"), [(1e-12, True), (1e-9, False)])
def test_what_rounding_leaves_of_a_side_does_not_take_the_floors_away(left, passes):
    """The fixed first variable all but meets the side of the first row."""
    keywords = {"c": [0, 1, 1, 1, 1], "A": [[1, 1, 1, 0, 0], [0, 0, 0, 1, -1], [0, 1, 0, 1, 2]]}
    keywords |= {"row_lower": [5 + left, 0, -INF], "row_upper": [5 + left, 0, 4]}
    keywords |= {"lower": [5, 0, 0, 0, 0], "upper": [5, 3, 2, 3, 2]}
    entries = planted.verifier_of(**keywords).examine(np.r_[5, 0, 0, 1e-10, 0], np.zeros(3)).entries
    assert entries.rows().holds == passes


def test_each_tolerance_governs_its_own_tests():
    verifier = planted.verifier_of(c=[1, 2], A=[[1, 1]], b=1, lower=0)
    verifier = replace(verifier, tolerances=verifier.tolerances._replace(gap=1e-2))
    assert verifier.examine(np.array([0.999, 0.001]), np.ones(1)).assessment.passes
    assert not verifier.examine(np.array([0.999, 0.0]), np.ones(1)).assessment.passes
