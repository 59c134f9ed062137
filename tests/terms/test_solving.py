"""What users see of terms: answers that are known, claims, and messages."""

import numpy as np
import pylops
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import matfree_ipm as mf
from matfree_ipm.terms import L1, L2, L21, TV, EuclideanBall, Huber, L1Ball, Linf, Logistic, Poisson
from tests.operators.conformance import black_box
from tests.planted import verifier_of

both_forms = pytest.mark.parametrize("show", [np.array, black_box])


@pytest.mark.parametrize("dims", [(7,), (3, 4), (3, 2, 4), (1, 5)])
def test_total_variation_has_the_differences_of_pylops(rng, dims):
    x = rng.standard_normal(dims) + 1j * rng.standard_normal(dims)
    steps = np.reshape(pylops.Gradient(dims, kind="forward", dtype=complex) @ x, (-1, *dims))
    for isotropic, sizes in ((True, norm(steps, axis=0)), (False, np.abs(steps))):
        term = TV(2, dims, isotropic)
        assert term.value(term.op.stored() @ x.ravel()) == pytest.approx(2 * sizes.sum())
    result = mf.least_squares(np.eye(x.size), x.ravel(), terms=[TV(50, dims)], domain="complex")
    assert_allclose(result.x, np.full(dims, x.mean()), atol=1e-4)


def test_keywords_and_terms_are_one_problem(rng):
    C, d, D = rng.standard_normal((9, 6)), rng.standard_normal(9), np.diff(np.eye(6), axis=0)
    keywords = mf.least_squares(C, d, weights=2, l1=0.3, l2=0.1, D=D, l1_D=0.2)
    terms = mf.solve(mf.Problem(terms=[L2(2, C, d), L1(0.1), L1(0.2), L2(0.1), L1(0.2, D)]))
    assert_allclose(terms.x, keywords.x, atol=1e-9)


def test_a_lasso_stated_with_terms_has_a_first_order_phase(rng):
    C, d = rng.standard_normal((2, 20, 30)), rng.standard_normal((2, 20))
    problem = mf.Problem(terms=[L2(1, C[0], d[0]), L2(4, C[1], d[1]), L1(5)])
    result, other = mf.solve(problem), mf.solve(problem, first_order=False)
    assert {record.phase for record in result.history} == {"first order"}
    assert result.objective == pytest.approx(other.objective, rel=2e-6)


def test_groups_take_any_labels_and_either_kind_of_weight():
    a, names = np.array([3.0, 5, 4, 1]), ["b", "a", "b", "c"]
    for weight in ([1, 2.5, 2], [2.5, 1, 2.5, 2]):
        terms = [L21(weight, groups=names)]
        result = mf.least_squares(np.eye(4), a, terms=terms, tol=1e-10)
        assert_allclose(result.x, [1.5, 4, 2, 0], atol=1e-5)


def test_a_linear_cost_may_be_maximized_over_a_ball():
    result = mf.solve(mf.Problem(c=[3, 4], maximize=True, terms=[EuclideanBall(2, target=[1, 0])]))
    assert result.objective == pytest.approx(13, rel=1e-6)


@both_forms
@pytest.mark.parametrize("ball", [EuclideanBall, L1Ball])
def test_a_radius_of_zero_gives_equations(rng, show, ball):
    A, b = rng.standard_normal((3, 8)), rng.standard_normal(3)
    result = mf.solve(mf.Problem(l2=1, terms=[ball(0, show(A), b)]))
    assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-5)


@both_forms
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("ball", "dual_norm"), [(EuclideanBall, 2), (L1Ball, np.inf)])
def test_a_ball_out_of_reach_is_proved_so(rng, show, unit, ball, dual_norm):
    C, d = unit * rng.standard_normal((20, 6)), unit * rng.standard_normal(20)
    result = mf.solve(mf.Problem(lower=0, terms=[TV(1, (2, 3)), ball(unit / 2, show(C), d)]))
    assert result.status == "infeasible", result.message
    u, z = result.certificate.subgradients, result.certificate.z.ravel()
    assert_allclose(C.T @ u / unit, z / unit, atol=1e-10)
    assert z.min() >= 0 and -u @ d > unit / 2 * norm(u, dual_norm)


def test_domains_take_part_in_a_proof():
    negative_mean = mf.Problem(A=[[1, 1]], b=-3, terms=[Poisson(np.eye(2), [1, 0], background=1)])
    all_fixed = mf.Problem(c=[1, 1], lower=2, upper=2, terms=[L1Ball(3)])
    assert mf.solve(negative_mean).status == mf.solve(all_fixed).status == "infeasible"
    assert mf.solve(all_fixed.replace(terms=[L1Ball(5)])).objective == 4


@both_forms
@pytest.mark.parametrize(
    ("term", "rate"),
    [
        (lambda op: L1(1, op, 2), 3),
        (lambda op: L21(1, op, groups=[0, 0, 0]), 3**0.5),
        (lambda op: Linf(2, op), 2),
        (lambda op: Huber(4, op, delta=0.5), 6),
        (lambda op: Poisson(op, [1, 0, 2]), 3),
        (lambda op: Logistic(op, [-1, 1, -1]), 2),
    ],
)
def test_a_cost_is_unbounded_once_it_outweighs_a_term(show, term, rate):
    terms = [term(show(np.ones((3, 1))))]
    assert mf.solve(mf.Problem(c=[-0.9 * rate], terms=terms)).status == "optimal"
    result = mf.solve(mf.Problem(c=[-1.1 * rate], terms=terms))
    assert result.status == "unbounded"
    assert result.certificate.value == pytest.approx(0.1 * rate)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_verifier_rejects_near_misses(unit):
    """The optimum of |x − 1| + |x − 3| + |x − 4| within |x| ≤ 2 is x = 2."""
    op = np.full((3, 1), unit)
    verifier = verifier_of(terms=[L1(1, op, unit * np.array([1, 3, 4])), L1Ball(2 * unit, op[:1])])

    def assessed(x, u):
        return verifier.examine(np.array([x]), np.empty(0), np.array(u, float)).assessment

    assert assessed(2.0, [1, -1, -1, 1]).passes
    assert not assessed(1.999, [1, -1, -1, 1]).passes
    assert not assessed(2.0, [1, -1, -1, 0.999]).passes
    assert not assessed(1.0, [2, -1, -1, 0]).passes  # stationary, but outside the dual domain
    assert assessed(3.0, [1, 0, -1, 0]).verdict.term == "terms[1] (L1Ball)"


@pytest.mark.parametrize("make", [L1, Linf, lambda *given: Huber(*given, delta=1)])
def test_an_exact_fit_is_optimal(rng, make):
    C, x = rng.standard_normal((15, 5)), rng.standard_normal(5)
    result = mf.solve(mf.Problem(terms=[make(1, black_box(C), C @ x)]))
    assert result.status == "optimal"
    assert_allclose(result.x, x, atol=1e-7)


def test_polishing_flattens_an_analysis_penalty_exactly(rng):
    d = np.repeat([0.0, 2, 1], 10) + 0.1 * rng.standard_normal(30)
    result = mf.least_squares(np.eye(30), d, terms=[TV(1, 30)], polish=True, tol=1e-4)
    steps = np.abs(np.diff(result.x))
    assert result.polished and not ((steps > 1e-10) & (steps < 1e-3)).any()


def test_a_smooth_term_is_evaluated_once_at_each_point(rng):
    seen, A = [], rng.random((3, 10))

    def logarithm(x):
        seen.append(x.tobytes())
        return -np.log(x).sum(), -1 / x, 1 / x**2

    result = mf.solve(mf.Problem(separable=logarithm, c=1, A=A, b=A @ rng.random(10), lower=0))
    assert result.status == "optimal" and len(seen) == len(set(seen))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: L1([1, -1, 1, 1]), "weight of L1 is negative at index 1"),
        (lambda: L2(np.nan), "weight of L2 has a NaN"),
        (lambda: L1([1, 2]), r"weight of L1 has shape \(2,\), but terms\[0\]"),
        (lambda: L1(1, np.ones((3, 4)), [1, 2]), r"target of L1 has shape \(2,\).* \(3,\)"),
        (lambda: L1(1, np.ones((3, 5))), r"terms\[0\] \(L1\) has shape \(3, 5\)"),
        (lambda: L1(1, [[1, 2, 3, np.inf]]), r"terms\[0\].op must have no NaN or infinity"),
        (lambda: L21(1, groups=[0, 0, 1]), r"groups of L21 has shape \(3,\)"),
        (lambda: L21([1, 2, 3], groups=[0, 0, 1, 1]), "weight of L21 has 3 entries.* 2 groups"),
        (lambda: L21([1, 2, 3, 3], groups=[0, 0, 1, 1]), "weight of L21 changes within a group"),
        (lambda: L21(1, groups=[0, np.nan, 1, 1]), "groups of L21 has a NaN"),
        (lambda: L21(1, groups=[[0, 1], [2]]), "groups of L21 must be an array with a label"),
        (lambda: TV(-1, (2, 2)), "weight of TV is negative"),
        (lambda: TV(1, (2, 3)), r"TV.* a column for each point of its dims"),
        (lambda: TV(1, (2, 0)), "dims of TV must be a positive whole number"),
        (lambda: TV([1, 2, 3], (2, 2)), r"weight of TV has shape \(3,\)"),
        (lambda: Huber(1, delta=0), "delta of Huber must be positive"),
        (lambda: Poisson(None, [1, -2, 0, 0]), "counts of Poisson is negative at index 1"),
        (lambda: Poisson(None, [1, 2, 0, 0], [1, 2]), r"background of Poisson has shape \(2,\)"),
        (lambda: Poisson(1j * np.eye(4), 1), "Poisson needs real data"),
        (lambda: EuclideanBall(-1), "radius of EuclideanBall is negative"),
        (lambda: L1Ball([1, 2]), "radius of L1Ball must be one number"),
        (lambda: mf.Entropy(), r"terms\[0\] must be one of mf.terms.* pass it as separable"),
    ],
)
def test_bad_input_names_the_term_and_the_cause(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mf.least_squares(np.eye(4), np.ones(4), terms=[make()])


def test_terms_must_be_a_list_and_convex():
    with pytest.raises(TypeError, match="terms must be a list"):
        mf.Problem(c=[1], terms=L1(1))
    with pytest.raises(ValueError, match="maximize with L1 is not a convex problem"):
        mf.Problem(c=[1], terms=[L1(1)], maximize=True)
