"""Certified bounds for the quadratic assignment problem, from two levels of linear relaxation."""

from matfree_ipm.qap.bounds import Bound, bound
from matfree_ipm.qap.files import read
from matfree_ipm.qap.linearization import Relaxation, relaxation

__all__ = ["Bound", "Relaxation", "bound", "read", "relaxation"]
