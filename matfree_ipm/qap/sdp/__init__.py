"""The doubly nonnegative relaxation, by a splitting method."""

from matfree_ipm.qap.sdp.solve import Semidefinite, require_room

__all__ = ["Semidefinite", "require_room"]
