"""Linear operators for matrix-free solvers.

`Kronecker`, `Laplace` and `SubsampledDCT` are ready to use. `Operator` is the base class for one
of your own, and `adapt` shows how the solver sees any other matrix or operator.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matfree_operators.base import Operator
from matfree_operators.foreign.adapters import Adapter, adapt
from matfree_operators.foreign.guard import OperatorError
from matfree_operators.foreign.layout import Layout, describe
from matfree_operators.stored.matrix import from_matrix

if TYPE_CHECKING:
    from matfree_operators.foreign.pylops.export import PylopsOperator
    from matfree_operators.library import Kronecker, Laplace, SubsampledDCT

__all__ = [
    "Adapter",
    "Kronecker",
    "Laplace",
    "Layout",
    "Operator",
    "OperatorError",
    "PylopsOperator",
    "SubsampledDCT",
    "adapt",
    "describe",
    "from_matrix",
]


def __getattr__(name: str) -> Any:
    """The library's operators, on first use: they import PyLops, which is slow to load."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("matfree_operators.library"), name)


def __dir__() -> list[str]:
    return __all__
