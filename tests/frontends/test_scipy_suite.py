"""SciPy's own tests of `linprog`, from the installed package, with ours in its place.

On any release, every test must pass unless it is listed here with its reason.
"""

from functools import partial
from types import MappingProxyType

import pytest
from scipy.optimize.tests import test_linprog as suite

import matfree_ipm as mf

CANNOT_APPLY = {
    "test_callback": "expects a callback to be refused; we call it",
    "test_invalid_option_values": "expects a warning for a bad value; we raise an error",
    "test_integrality_without_highs": "expects the relaxation; we refuse integers",
    "test_bug_20336": "calls scipy.optimize.linprog by its full name",
}
# After checking the status, these expect nit == 0 unless the options turn presolve off. We iterate
# to get a certificate, so they run with it off, which checks the status alone.
NO_ITERATIONS = {
    "test_empty_constraint_2",
    "test_infeasible_inequality_bounds",
    "test_singleton_row_eq_1",
    "test_singleton_row_ub_1",
    "test_zero_row_3",
    "test_zero_row_4",
}


class Suite(suite.LinprogHiGHSTests):
    cannot_apply, settings = CANNOT_APPLY, MappingProxyType({})

    @pytest.fixture(autouse=True)
    def ours(self, request, monkeypatch):
        name = request.node.originalname
        if name in self.cannot_apply:
            pytest.skip(self.cannot_apply[name])
        monkeypatch.setattr(suite, "linprog", partial(mf.linprog, **self.settings))
        self.options = {"presolve": False} if name in NO_ITERATIONS else {}

    def test_the_callback_of_the_older_methods(self):
        suite.generic_callback_test(self)


@pytest.mark.filterwarnings("ignore:these options have no effect")
class TestDefaultMethod(Suite):
    method = "highs"
    cannot_apply = CANNOT_APPLY | {"test_marginals": "applies, but takes some 300 solves"}


@pytest.mark.filterwarnings("ignore:these options have no effect")
class TestWithoutCrossover(Suite):
    method = "highs"
    settings = MappingProxyType({"basis": False})
    cannot_apply = CANNOT_APPLY | {
        "test_bug_10124": "expects a vertex, to 1e-8 in x",
        "test_bug_10349": "expects a vertex, to 1e-8 in x",
        "test_cyclic_recovery": "expects a vertex, to 5e-6 in x",
        "test_marginals": "expects the exact zeros of a vertex's multipliers",
    }
