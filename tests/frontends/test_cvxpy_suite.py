"""CVXPY's standard LP and QP tests, from the installed package, with our solver."""

import inspect

import pytest

import matfree_ipm as mf

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
qp_tests = pytest.importorskip("cvxpy.tests.test_qp_solvers")

# Another release may have tests that nobody has classified, so its failures are only reported.
pytestmark = pytest.mark.xfail(
    not cp.__version__.startswith("1.9."), reason="another release of CVXPY"
)

# By the start of a test's name.
CANNOT_APPLY = {
    "test_mi_": "has integer variables",
    "test_lp_7": "needs the multiple-precision solver SDPA",
    ("test_soc", "test_power_cone", "test_exp_cone", "test_psd_cone"): "has a cone",
    ("norm_2", "mat_norm_2"): "has a cone",
}
GROUPS = "StandardTestLPs", "StandardTestQPs", "StandardTestInfeasibleProblems"


def functions(group):
    return inspect.getmembers(group, inspect.isroutine)


def case(name, *arguments):
    reasons = [reason for start, reason in CANNOT_APPLY.items() if name.startswith(start)]
    return pytest.param(*arguments, id=name, marks=[pytest.mark.skip(it) for it in reasons])


STANDARD = [
    case(name, test)
    for group in GROUPS
    for name, test in functions(getattr(helpers, group, None))
    if name.startswith("test_")
]
# CVXPY's models for every QP solver are the methods that take just a solver.
MODELS = [
    case(name, name)
    for name, method in functions(getattr(qp_tests, "QPTestBase", None))
    if inspect.isfunction(method) and list(inspect.signature(method).parameters)[1:2] == ["solver"]
]


@pytest.mark.parametrize("test", STANDARD)
def test_standard_problem(test):
    # They want four decimals of objectives near 100, which the default tol does not promise.
    test(solver=mf.CvxpySolver(tol=1e-8))


@pytest.fixture
def models():
    models = qp_tests.TestQp()
    qp_tests.QPTestBase.setUp(models)  # its own would look for other solvers' licences
    models.solvers = [mf.CvxpySolver()]
    return models


@pytest.mark.parametrize("name", MODELS)
def test_quadratic_model(name, models):
    if name == "huber":  # its data are the random numbers that this seeded model leaves
        models.smooth_ridge(*models.solvers)
    getattr(models, name)(*models.solvers)


def test_parameters(models):
    models.test_parametric()
