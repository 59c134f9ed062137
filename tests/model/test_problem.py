"""Stating a problem: what is accepted, and how everything else is refused."""

import copy

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from experiments.black_box import products_only
from tests import planted

NAN, INF = np.nan, np.inf
WIDE = np.array([[1.0, 2.0, 0.0], [0.0, 1.0, 3.0]])
SADDLE, LOPSIDED = np.array([[1.0, 2.0], [2.0, 1.0]]), np.array([[2.0, 1.0], [0.0, 2.0]])
WRONG_ADJOINT = LinearOperator((2, 3), WIDE.dot, lambda y: 1.01 * WIDE.T @ y, dtype=float)
NO_ADJOINT = LinearOperator((2, 3), WIDE.dot, dtype=float)

REFUSED = {
    "nothing": ({}, "number of unknowns"),
    "long c": ({"c": np.ones(4), "A": WIDE, "b": 1}, r"c has shape \(4,\).*A of shape \(2, 3\)"),
    "long b": ({"A": WIDE, "b": np.ones(3)}, r"b has shape \(3,\).*A of shape \(2, 3\)"),
    "long d": ({"C": WIDE, "d": np.ones(3)}, r"d has shape \(3,\).*C of shape \(2, 3\)"),
    "short bound": ({"c": [1, 2, 3], "upper": [1, 2]}, r"upper has shape \(2,\).*\(3,\)"),
    "unequal columns": ({"A": WIDE, "b": 1, "Q": np.eye(2)}, r"\(2, 3\).*\(2, 2\)"),
    "oblong Q": ({"Q": WIDE}, r"Q must be square.*\(2, 3\)"),
    "NaN in c": ({"c": [1, NAN]}, "c has a NaN at index 1"),
    "NaN in an image": ({"c": [[1, 2], [NAN, 4]]}, r"c has a NaN at index \(1, 0\)"),
    "NaN in b": ({"A": WIDE, "b": [NAN, 1]}, "b has a NaN at index 0"),
    "NaN in d": ({"C": WIDE, "d": [1, NAN]}, "d has a NaN at index 1"),
    "NaN in a bound": ({"lower": [0, NAN]}, "lower has a NaN at index 1"),
    "NaN offset": ({"c": [1], "offset": NAN}, "offset has a NaN"),
    "NaN in A": ({"A": [[1, 2], [3, NAN]], "b": 1}, r"A.*(?i:nan).*1, (column )?1"),
    "NaN in sparse C": ({"C": sp.csc_array([[1, NAN], [0, 1]])}, r"C.*(?i:nan).*0, (column )?1"),
    "infinite c": ({"c": [INF, 1]}, "c has an infinite entry at index 0"),
    "masked d": ({"C": WIDE, "d": np.ma.array([1, 2], mask=[0, 1])}, "d has masked"),
    "text": ({"c": ["1", "2"]}, "c must be a number"),
    "ragged": ({"c": [[1, 2], [3]]}, "c must be a number"),
    "no operator": ({"A": "matrix.npy", "b": 1}, "^A "),
    "crossed bounds": ({"lower": [0, 2], "upper": 1}, "bounds are crossed.*index 1"),
    "crossed rows": ({"A": WIDE, "row_lower": [3, 0], "row_upper": 1}, "crossed.*index 0"),
    "infinite lower": ({"lower": [0, 1e20]}, "lower cannot be met.*index 1"),
    "A alone": ({"A": WIDE}, "A needs either b"),
    "b and sides": ({"A": WIDE, "b": 1, "row_upper": 2}, "A needs either b"),
    "b alone": ({"c": [1], "b": [1]}, "need A"),
    "d alone": ({"c": [1], "d": [1]}, "d is given without C"),
    "negative l1": ({"l1": [1, -1]}, "l1.*negative entry at index 1"),
    "negative l2": ({"c": [1], "l2": -1}, "l2.*negative"),
    "wrong adjoint of A": ({"A": WRONG_ADJOINT, "b": 1}, "A.*adjoint|adjoint.*A"),
    "wrong adjoint of C": ({"C": WRONG_ADJOINT, "d": 1}, "C.*adjoint|adjoint.*C"),
    "no adjoint": ({"C": NO_ADJOINT, "d": 1}, "rmatvec"),
    "asymmetric Q": ({"Q": LOPSIDED}, "Q.*symmetric"),
    "asymmetric hidden Q": ({"Q": products_only(LOPSIDED)}, "Q.*symmetric"),
    "negative diagonal": ({"Q": np.diag([1, -1])}, "Q is not convex.*index 1"),
    "saddle": ({"Q": SADDLE}, "Q is not convex"),
    "hidden saddle": ({"Q": products_only(SADDLE)}, "Q is not convex"),
    "bilinear": ({"Q": [[0, 1], [1, 0]]}, "Q is not convex"),
    "maximized Q": ({"Q": np.eye(2), "maximize": True}, "not concave"),
    "maximized l1": ({"l1": [1], "maximize": True}, "not a convex problem"),
    "unknown domain": ({"c": [1], "domain": "integer"}, "domain must be"),
    "complex cost": ({"c": [1j]}, "c must be real"),
    "complex bounds": ({"C": WIDE, "lower": 0, "domain": "complex"}, "bounds have no meaning"),
    "complex range": ({"A": 1j * WIDE + 1, "row_upper": 1}, "complex values"),
    "names": ({"c": [1, 2], "column_names": ["x"]}, "column_names has 1 entries, but 2"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_input_is_refused_before_the_first_iteration(case):
    keywords, complaint = REFUSED[case]
    states = []
    with pytest.raises((ValueError, TypeError), match=complaint):
        mf.solve(mf.Problem(**keywords), callback=states.append)
    assert not states


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", 0),
        ("tol", NAN),
        ("tol", "1e-6"),
        ("max_iter", -1),
        ("max_iter", 2.5),
        ("time_limit", -1),
        ("linear_solver", "gmres"),
        ("preconditioner", "ilu"),
        ("rank", -3),
        ("memory_limit", "1GB"),
        ("callback", 3),
        ("threads", 0),
        ("seed", -1),
        ("warm_start", [1, 2, 3]),
        ("warm_start", [1, NAN]),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        mf.solve(mf.Problem(c=[1, 1], lower=0), **{name: value})


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(TypeError, match="did you mean max_iter"):
        mf.solve(mf.Problem(c=[1], lower=0), maxiter=3)


def test_only_a_problem_can_be_solved():
    with pytest.raises(TypeError, match="must be a Problem, not dict"):
        mf.solve({"c": [1]})


class Duck:
    shape = WIDE.shape
    matvec, rmatvec = WIDE.dot, WIDE.T.dot


@pytest.mark.parametrize(
    "A",
    [
        WIDE.tolist(),
        WIDE.astype(int),
        np.asfortranarray(WIDE),
        sp.coo_array(WIDE),
        sp.csc_matrix(WIDE),
        products_only(WIDE),
        pylops.MatrixMult(WIDE),
        Duck(),
    ],
    ids=lambda A: type(A).__name__,
)
def test_every_kind_of_operator_gives_the_same_answer(A):
    x = mf.solve(mf.Problem(l2=1, A=A, b=[1, 2]), tol=1e-9).x
    assert x == pytest.approx(np.linalg.pinv(WIDE) @ [1, 2], abs=1e-7)


def test_Q_needs_only_matvec():
    Q = np.array([[2.0, 1.0], [1.0, 3.0]])
    problem = mf.Problem(c=[1, -1], Q=LinearOperator((2, 2), Q.dot, dtype=float))
    assert mf.solve(problem, tol=1e-9).x == pytest.approx(np.linalg.solve(Q, [-1, 1]))


def test_scalars_broadcast_and_huge_bounds_are_infinite():
    problem = mf.Problem(c=2, A=WIDE, row_lower=-1e20, row_upper=4, upper=[1e30, None, 9e19])
    assert problem.shape == (2, 3)
    assert problem.c.tolist() == [2, 2, 2]
    assert problem.row_lower.tolist() == [-INF, -INF]
    assert problem.upper.tolist() == [INF, INF, 9e19]


def test_vectors_and_the_answer_take_the_operators_shape(rng):
    d, upper = rng.standard_normal((2, 4, 5))
    result = mf.solve(mf.Problem(C=pylops.Identity((4, 5)), d=d, upper=upper), tol=1e-10)
    assert result.x == pytest.approx(np.minimum(d, upper), abs=1e-4)
    with pytest.raises(ValueError, match=r"d has shape \(5, 4\).*\(4, 5\)"):
        mf.Problem(C=pylops.Identity((4, 5)), d=d.T)


def test_the_domain_decides_the_answer():
    keywords = {"C": np.array([[1 + 1j]]), "d": [2j]}
    assert mf.solve(mf.Problem(**keywords, domain="real"), tol=1e-9).x == pytest.approx([1.0])
    assert mf.solve(mf.Problem(**keywords, domain="complex"), tol=1e-9).x == pytest.approx([1 + 1j])


def test_no_input_is_modified(rng):
    keywords = planted.plant(rng, ["Q", "C", "l1", "l2"]).keywords
    before, start = copy.deepcopy(keywords), np.ones(30)
    planted.solve(keywords, warm_start=start, polish=True)
    assert (start == 1).all()
    for key, value in keywords.items():
        assert (value != before[key]).sum() == 0
        assert (value.data if sp.issparse(value) else value).flags.writeable


def test_a_problem_keeps_its_own_vectors():
    c = np.ones(2)
    problem = mf.Problem(c=c)
    c[0] = 5
    assert problem.c.tolist() == [1, 1]
    with pytest.raises(ValueError, match="read-only"):
        problem.c[0] = 5


def test_products_counts_every_call_and_stating_a_problem_makes_none(rng):
    keywords = planted.plant(rng, ["Q", "C"]).keywords
    boxes = {key: products_only(keywords[key]) for key in "ACQ"}
    problem = mf.Problem(**keywords | boxes)
    assert not any(box.calls for box in boxes.values())
    assert mf.solve(problem).products == sum(box.calls for box in boxes.values())


def test_replace_changes_only_what_is_named():
    problem = mf.Problem(c=[1, 2, 3], A=WIDE, row_upper=[4, 5], lower=0, name="plan")
    changed = problem.replace(b=[1, 1], l1=2)
    assert (changed.name, changed.c.tolist()) == ("plan", [1, 2, 3])
    assert changed.row_lower.tolist() == changed.row_upper.tolist() == [1, 1]
    assert problem.is_linear and not changed.is_linear
    assert problem.replace(A=None).shape == (0, 3)
