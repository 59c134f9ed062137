"""The public names that live in the other package, which a lazy stub cannot import from."""

import matfree_operators as operators
from matfree_operators import OperatorError

__all__ = ["OperatorError", "operators"]
