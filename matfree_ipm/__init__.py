"""A matrix-free interior-point solver for LP, QP, least squares and entropy problems."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import matfree_operators as operators
    from matfree_ipm import nmr, qap, terms
    from matfree_ipm.driver.solve import solve
    from matfree_ipm.frontends.basis_pursuit import basis_pursuit
    from matfree_ipm.frontends.cvxpy_solver import CvxpySolver as CvxpySolver
    from matfree_ipm.frontends.least_squares import least_squares
    from matfree_ipm.frontends.linprog import linprog
    from matfree_ipm.frontends.path import RegularizationPath, regularization_path
    from matfree_ipm.frontends.pdco import pdco
    from matfree_ipm.io.mps.read import read_mps
    from matfree_ipm.io.results import load_result, save_result
    from matfree_ipm.model.problem import Problem
    from matfree_ipm.model.result import (
        Basis,
        Certificate,
        Interrupted,
        Record,
        Residuals,
        Result,
        StackedResult,
        State,
        Status,
    )
    from matfree_ipm.model.settings import Settings
    from matfree_ipm.separable import Entropy, NegativeLog, RelativeEntropy, Separable
    from matfree_operators import OperatorError

__version__ = "0.2.0"

# CvxpySolver is public too, but `import *` must work without the extra that it needs.
__all__ = [
    "Basis",
    "Certificate",
    "Entropy",
    "Interrupted",
    "NegativeLog",
    "OperatorError",
    "Problem",
    "Record",
    "RegularizationPath",
    "RelativeEntropy",
    "Residuals",
    "Result",
    "Separable",
    "Settings",
    "StackedResult",
    "State",
    "Status",
    "basis_pursuit",
    "least_squares",
    "linprog",
    "load_result",
    "nmr",
    "operators",
    "pdco",
    "qap",
    "read_mps",
    "regularization_path",
    "save_result",
    "solve",
    "terms",
]

# Each name is imported on first use, so that a script pays only for what it calls.
_PACKAGES = {name: f".{name}" for name in ("memory", "nmr", "qap", "separable", "terms")}
_PACKAGES["operators"] = "matfree_operators"
_HOMES = {
    "Basis": ".model.result",
    "Certificate": ".model.result",
    "CvxpySolver": ".frontends.cvxpy_solver",
    "Entropy": ".separable",
    "Interrupted": ".model.result",
    "NegativeLog": ".separable",
    "OperatorError": "matfree_operators",
    "Problem": ".model.problem",
    "Record": ".model.result",
    "RegularizationPath": ".frontends.path",
    "RelativeEntropy": ".separable",
    "Residuals": ".model.result",
    "Result": ".model.result",
    "Separable": ".separable",
    "Settings": ".model.settings",
    "StackedResult": ".model.result",
    "State": ".model.result",
    "Status": ".model.result",
    "basis_pursuit": ".frontends.basis_pursuit",
    "least_squares": ".frontends.least_squares",
    "linprog": ".frontends.linprog",
    "load_result": ".io.results",
    "pdco": ".frontends.pdco",
    "read_mps": ".io.mps.read",
    "regularization_path": ".frontends.path",
    "save_result": ".io.results",
    "solve": ".driver.solve",
}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(_PACKAGES[name], __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
