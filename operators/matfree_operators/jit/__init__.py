"""How every numba kernel in the project is compiled, cached and run on several threads."""

from matfree_operators.jit.compiling import kernel, strict_kernel
from matfree_operators.jit.pool import limited_threads, threads, within_cores
from matfree_operators.jit.threaded import span, threaded_kernel

__all__ = [
    "kernel",
    "limited_threads",
    "span",
    "strict_kernel",
    "threaded_kernel",
    "threads",
    "within_cores",
]
