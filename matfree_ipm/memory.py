"""The public name of the memory estimate."""

from matfree_ipm.runtime.memory import solve_bytes

__all__ = ["solve_bytes"]
