"""The public names that live in the other package, which a lazy stub cannot import from."""

import matfree_operators as operators
from matfree_operators import OperatorError
from matfree_operators.foreign.unknowns import Unknowns

__all__ = ["OperatorError", "Unknowns", "operators"]
