"""Linear operators for matrix-free solvers.

`Kronecker`, `Laplace` and `SubsampledDCT` are ready to use. `Operator` is the base class for one
of your own, and `adapt` shows how the solver sees any other matrix or operator.
"""

import lazy_loader

# The names are in __init__.pyi. Some need PyLops, which is slow to load, so all wait for first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
