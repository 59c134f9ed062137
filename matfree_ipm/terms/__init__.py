"""The terms that an objective is a sum of, and the base classes for a term of your own.

A term is a convex function of the residual r = op x − target. Pass a list of them as `terms` to
`Problem` or `least_squares`.
"""

from matfree_ipm.terms.balls import EuclideanBall, L1Ball
from matfree_ipm.terms.huber import Huber
from matfree_ipm.terms.l2 import L2
from matfree_ipm.terms.linf import Linf
from matfree_ipm.terms.logistic import Logistic
from matfree_ipm.terms.nuclear import Nuclear
from matfree_ipm.terms.poisson import Poisson
from matfree_ipm.terms.proximal import Proximal
from matfree_ipm.terms.reformulation import Reformulation, Variables
from matfree_ipm.terms.smooth import SmoothTerm
from matfree_ipm.terms.sum_of_norms import L1, L21
from matfree_ipm.terms.term import Term
from matfree_ipm.terms.total_variation import TV

__all__ = [
    "L1",
    "L2",
    "L21",
    "TV",
    "EuclideanBall",
    "Huber",
    "L1Ball",
    "Linf",
    "Logistic",
    "Nuclear",
    "Poisson",
    "Proximal",
    "Reformulation",
    "SmoothTerm",
    "Term",
    "Variables",
]
