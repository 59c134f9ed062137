import numpy as np
import pytest
from scipy.special import kl_div, softmax

import matfree_ipm as mf
from tests import planted

WEIGHTS = np.linspace(0.5, 2, 30)


def quartic(x):
    return (x**4).sum() / 4, x**3, 3 * x**2


# The term, its gradient and its value.
TERMS = {
    "entropy": (mf.Entropy(), lambda x: np.log(x) + 1, planted.entropy),
    "relative entropy": (
        mf.RelativeEntropy(WEIGHTS),
        lambda x: np.log(x / WEIGHTS),
        lambda x: kl_div(x, WEIGHTS).sum(),
    ),
    "negative log": (
        mf.NegativeLog(WEIGHTS),
        lambda x: -WEIGHTS / x,
        lambda x: -WEIGHTS @ np.log(x),
    ),
    "callable": (quartic, lambda x: x**3, lambda x: (x**4).sum() / 4),
}
BUILT_IN = list(TERMS)[:3]


@pytest.mark.parametrize("name", BUILT_IN)
def test_derivatives_and_conjugate_match_the_definition(name, rng):
    term, slope, function = TERMS[name]
    x, h = rng.uniform(0.1, 3, 30), 1e-6
    value, gradient, curvature = term(x)
    assert value == pytest.approx(function(x))
    assert gradient == pytest.approx(slope(x))
    assert curvature == pytest.approx((slope(x + h) - slope(x - h)) / (2 * h), rel=1e-6)
    assert term.conjugate(gradient) == pytest.approx(gradient @ x - value)


class CubeByAttributes(mf.Separable):
    """Σ x³/3 for x ≥ 0."""

    lower = 0.0

    def __call__(self, x):
        return (x**3).sum() / 3, x**2, 2 * x

    def conjugate(self, u):
        return 2 / 3 * (np.maximum(u, 0) ** 1.5).sum()


class CubeByMethods(CubeByAttributes):
    lower = -np.inf

    def __init__(self):
        pass

    def domain_lower(self, shape):
        return np.zeros(shape).ravel()

    def blocks_rays(self):
        return True


@pytest.mark.parametrize("term", [CubeByAttributes(), CubeByMethods()])
def test_a_subclass_states_its_domain_in_either_way(term):
    result = mf.solve(mf.Problem(c=[-4, 1, -9], separable=term), tol=1e-9)
    assert result.status == "optimal" and result.x == pytest.approx([2, 0, 3], abs=1e-4)


@pytest.mark.parametrize("access", ["stored", "products"])
@pytest.mark.parametrize("mix", ["", "Q", "C", "l1", "diagonal C l1 l2"])
@pytest.mark.parametrize("name", TERMS)
def test_each_term_mixes_with_every_other(name, mix, access, rng):
    term, slope, function = TERMS[name]
    keywords, x, *_ = planted.plant(rng, mix.split(), separable=(term, slope))
    result = planted.solve(keywords, access, tol=1e-8)
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx(x, abs=1e-3)
    assert result.objective == pytest.approx(planted.objective(keywords, x) + function(x), rel=1e-5)
    linearized = keywords | {"c": keywords["c"] + slope(result.x)}
    assert planted.error(linearized, result.x, result.y, result.z) <= 1e-6


@pytest.mark.parametrize("settings", [{}, {"polish": True}, {"warm_start": np.zeros(30)}], ids=str)
def test_a_callable_is_evaluated_only_strictly_inside_the_bounds(settings, rng):
    points = []

    def recorded(x):
        points.append(x.copy())
        return quartic(x)

    keywords = planted.plant(rng, ["C"], separable=(recorded, lambda x: x**3)).keywords
    assert planted.solve(keywords, tol=1e-9, **settings).status == "optimal"
    lower, upper, seen = keywords["lower"], keywords["upper"], np.array(points)
    assert np.all(np.where(lower < upper, (lower < seen) & (seen < upper), seen == lower))


@pytest.mark.parametrize("spread", [1, 30])
def test_entropy_on_the_simplex_gives_the_softmax(spread, rng):
    c = spread * rng.random(50)
    result = mf.solve(mf.Problem(c=c, separable=mf.Entropy(), A=np.ones((1, 50)), b=1), tol=1e-8)
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx(softmax(-c), abs=1e-6)


def test_a_variable_of_weight_zero_is_left_out_of_the_logarithm():
    problem = mf.Problem(c=[2, 3], l2=[0, 1], separable=mf.NegativeLog([1, 0]))
    assert mf.solve(problem, tol=1e-9).x == pytest.approx([0.5, -3], abs=1e-6)


def test_a_variable_may_be_fixed_at_the_edge_of_the_domain():
    problem = mf.Problem(separable=mf.Entropy(), A=np.ones((1, 3)), b=1, upper=[0, 9, 9])
    result = mf.solve(problem)
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx([0, 0.5, 0.5], abs=1e-5)


def test_steps_are_safeguarded_where_newtons_method_diverges():
    centre = np.array([-30.0, 5.0, 200.0])

    def hyperbola(x):
        root = np.hypot(1, x - centre)
        return root.sum(), (x - centre) / root, root**-3

    result = mf.solve(mf.Problem(c=np.zeros(3), separable=hyperbola))
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx(centre, abs=1e-3)


def test_a_callable_sees_the_shape_of_the_unknown():
    def square(x):
        assert x.shape == (2, 3)
        return x**2 / 2, x, 1.0

    c = np.arange(6.0).reshape(2, 3)
    assert mf.solve(mf.Problem(c=c, separable=square)).x == pytest.approx(-c, abs=1e-4)


def test_entropy_with_impossible_rows_is_infeasible():
    problem = mf.Problem(separable=mf.Entropy(), A=[[1, 2]], b=-1)
    assert mf.solve(problem).status == "infeasible"


@pytest.mark.parametrize("lower", [0, 2], ids=["open", "fixed"])
def test_a_logarithm_does_not_stop_a_falling_cost(lower):
    problem = mf.Problem(c=[-1, 1], separable=mf.NegativeLog(), lower=lower, upper=[None, 2])
    assert mf.solve(problem).status == "unbounded"


@pytest.mark.parametrize(
    ("term", "complaint"),
    [
        (lambda x: (0, x, [1, -1, 1]), "negative curvature at index 1"),
        (lambda x: (0, [0, 0, np.nan], 1), "gradient has a NaN at index 2"),
        (lambda x: (0, x, [np.nan, 1, 1]), "Hessian diagonal has a NaN at index 0"),
        (lambda x: (np.nan, x, 1), "value has a NaN"),
        (lambda x: (0, x[:2], 1), r"gradient has shape \(2,\).*\(3,\)"),
        (lambda x: x @ x, "must return"),
        (mf.RelativeEntropy([1, 2]), r"prior has shape \(2,\).*\(3,\)"),
        ("entropy", "separable must be a function"),
    ],
)
def test_a_faulty_term_is_named(term, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        mf.solve(mf.Problem(c=[1, 2, 3], separable=term, lower=0))


def test_parameters_outside_the_domain_are_refused():
    with pytest.raises(ValueError, match=r"prior is negative.*index 1"):
        mf.RelativeEntropy([1, -1])
    with pytest.raises(ValueError, match=r"above the domain.*index 1"):
        mf.Problem(separable=mf.RelativeEntropy([1, 0]), lower=[0, 1])
    with pytest.raises(ValueError, match=r"weights.*negative.*index 0"):
        mf.NegativeLog([-1, 1])
    with pytest.raises(ValueError, match=r"below the domain.*index 1"):
        mf.Problem(separable=mf.Entropy(), upper=[1, -1])


@pytest.mark.parametrize("access", ["stored", "products"])
@pytest.mark.parametrize("width", [0.05, 1], ids=["tails of 1e-43", "broad"])
@pytest.mark.parametrize("regularization", [1e-2, 1e-5])
def test_transport_of_any_sharpness(regularization, width, access):
    t = np.linspace(0, 1, 20)
    b = softmax(-((t - [[0.3], [0.7]]) ** 2) / (2 * width**2), axis=1).ravel()
    c, A = ((t[:, None] - t) ** 2).ravel() / regularization, planted.marginals(20)
    result = planted.solve({"separable": mf.Entropy(), "c": c, "A": A, "b": b}, access)
    assert result.status == "optimal", result.message
    assert A @ result.x == pytest.approx(b, rel=2e-4, abs=1e-13)
    bound = b @ result.y - np.exp(A.T @ result.y - c - 1).sum()
    assert result.objective == pytest.approx(bound, rel=1e-5)


@pytest.mark.parametrize("spread", [1e3, 1e9])
def test_a_softmax_of_large_costs(spread, rng):
    c = spread * rng.random(50)
    result = mf.solve(mf.Problem(c=c, separable=mf.Entropy(), A=np.ones((1, 50)), b=1))
    assert result.status == "optimal", result.message
    assert result.x == pytest.approx(softmax(-c), abs=1e-5)


@pytest.mark.parametrize("decades", [(-100, -99), (99, 100), (-300, 0)], ids=str)
def test_a_prior_far_from_the_answer_or_zero(decades, rng):
    prior = np.r_[0, 10 ** rng.uniform(*decades, 29)]
    result = mf.solve(mf.Problem(separable=mf.RelativeEntropy(prior), A=np.ones((1, 30)), b=1))
    assert result.status == "optimal", result.message
    assert result.x[0] == 0 and result.x == pytest.approx(prior / prior.sum(), abs=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"c": [1, 0]},
        {"c": [1, -1], "A": [[1, -1]], "b": 2},
        {"c": [1, -1], "A": [[-1, 1]], "row_upper": 2},
    ],
    ids=["free", "equality", "inequality"],
)
def test_a_logarithm_that_falls_for_ever_is_unbounded(keywords):
    result = mf.solve(mf.Problem(separable=mf.NegativeLog(), **keywords))
    assert result.status == "unbounded", result.message
    assert keywords["c"] @ result.certificate.x == pytest.approx(0, abs=1e-14)
