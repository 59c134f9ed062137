"""CVXPY's standard LP and QP tests, from the installed package, with our solver."""

import inspect

import pytest

import matfree_ipm as mf

cp = pytest.importorskip("cvxpy")
helpers = pytest.importorskip("cvxpy.tests.solver_test_helpers")
qp_tests = pytest.importorskip("cvxpy.tests.test_qp_solvers")

# Another release may have tests that nobody has classified, so its failures are only reported.
pytestmark = pytest.mark.xfail(
    not cp.__version__.startswith("1.10."), reason="another release of CVXPY"
)

# By the start of a test's name.
CANNOT_APPLY = {
    "test_mi_": "has integer variables",
    "test_lp_7": "needs the multiple-precision solver SDPA",
    ("test_soc", "test_power_cone", "test_exp_cone", "test_psd_cone"): "has a cone",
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
# CVXPY's models for every QP solver are the functions with these parameters.
MODELS = [
    case(name, test)
    for name, test in functions(qp_tests)
    if name.startswith("test_")
    and list(inspect.signature(test).parameters) == ["solver", "use_quad_obj"]
]


@pytest.mark.parametrize("test", STANDARD)
def test_standard_problem(test):
    test(solver=mf.CvxpySolver())


@pytest.mark.parametrize("test", MODELS)
def test_quadratic_model(test):
    test(mf.CvxpySolver(), use_quad_obj=False)


@pytest.mark.parametrize("name", ["test_parametric", "test_warm_start"])
def test_repeated_solves(name):
    getattr(qp_tests, name)(mf.CvxpySolver())
