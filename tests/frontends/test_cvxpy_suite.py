"""CVXPY's standard LP and QP tests, from the installed package, with our solver.

On any release, every test must pass unless it is listed here with its reason.
"""

import inspect
import re
from functools import partial
from importlib import import_module

import pytest

import matfree_ipm as mf

pytest.importorskip("cvxpy")  # it is an extra, but once it is there its tests must be too
helpers = import_module("cvxpy.tests.solver_test_helpers")
qp_tests = import_module("cvxpy.tests.test_qp_solvers")

# By patterns of the tests' names.
CANNOT_APPLY = {
    "test_mi_.*": "has integer variables",
    "test_lp_7": "needs the multiple-precision solver SDPA",
    "test_(soc|power_cone|exp_cone|psd_cone).*|(mat_)?norm_2": "has a cone",
    "huber": "before 1.10, its data are the random numbers that CVXPY's earlier tests leave",
}
GROUPS = "StandardTestLPs", "StandardTestQPs", "StandardTestInfeasibleProblems"


def functions(group):
    return inspect.getmembers(group, inspect.isroutine)


def parameters(function):
    return list(inspect.signature(function).parameters) if inspect.isfunction(function) else []


def in_a_test_case(method, solver):
    test_case = qp_tests.TestQp()
    test_case.setUp()
    method(test_case, solver)


def case(name, *arguments):
    reasons = [reason for names, reason in CANNOT_APPLY.items() if re.fullmatch(names, name)]
    return pytest.param(*arguments, id=name, marks=[pytest.mark.skip(it) for it in reasons])


STANDARD = [
    case(name, test)
    for group in GROUPS
    for name, test in functions(getattr(helpers, group, None))
    if name.startswith("test_")
]
# CVXPY's models for every QP solver are the functions with these parameters.
MODELS = [
    case(name, partial(test, use_quad_obj=False))
    for name, test in functions(qp_tests)
    if name.startswith("test_") and parameters(test) == ["solver", "use_quad_obj"]
]
# Before 1.10 they are methods of a test case.
MODELS += [
    case(name, partial(in_a_test_case, test))
    for name, test in functions(getattr(qp_tests, "QPTestBase", None))
    if parameters(test)[:2] == ["self", "solver"] and not name.startswith("_")
]


def test_the_suites_were_found():
    assert len(STANDARD) >= 10 and len(MODELS) >= 10


@pytest.mark.parametrize("test", STANDARD)
def test_standard_problem(test):
    test(solver=mf.CvxpySolver())


@pytest.mark.parametrize("test", MODELS)
def test_quadratic_model(test):
    test(mf.CvxpySolver())


@pytest.mark.parametrize("name", ["test_parametric", "test_warm_start"])
def test_repeated_solves(name):
    if hasattr(qp_tests, "QPTestBase"):
        pytest.skip("before 1.10, these tests choose their own solvers")
    getattr(qp_tests, name)(mf.CvxpySolver())
