"""The public names of the memory estimates."""

from matfree_ipm.driver.memory import estimate
from matfree_ipm.runtime.memory import solve_bytes

__all__ = ["estimate", "solve_bytes"]
