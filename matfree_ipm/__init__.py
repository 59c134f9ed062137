"""A matrix-free interior-point solver for LP, QP, least squares and entropy problems."""

import lazy_loader

__version__ = "0.2.0"

# The names are in __init__.pyi. Each is imported on first use, so a script pays only for its own.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("CvxpySolver")  # public too, but `import *` must work without its extra
