"""Certified bounds for the quadratic assignment problem from three relaxations, and proofs."""

from matfree_ipm.qap.bounds import bound
from matfree_ipm.qap.exact.solve import solve
from matfree_ipm.qap.files import read
from matfree_ipm.qap.interval import Bound, Solution
from matfree_ipm.qap.linearization import Relaxation, relaxation

__all__ = ["Bound", "Relaxation", "Solution", "bound", "read", "relaxation", "solve"]
