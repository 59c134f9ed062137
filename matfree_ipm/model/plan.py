"""Which methods a solve runs, and in which order."""

from __future__ import annotations

from enum import Enum, auto

from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import ProblemStructure
from matfree_ipm.runtime.steering import Steering

# The least size for a first-order method, other than the lasso's. Below it the interior-point
# method is quick, and its answer has more digits.
LEAST_UNKNOWNS = 2000
# The lasso's method keeps a dense column for each unknown that has no penalty and no bound.
MOST_FREE = 10


class Algorithm(Enum):
    LASSO = auto()
    PURSUIT = auto()
    CGLS = auto()
    SPLITTING = auto()
    INTERIOR_POINT = auto()


# Each starts from the best point of those before it, and the first with an outcome ends the solve.
SolvePlan = tuple[Algorithm, ...]


def make_plan(structure: ProblemStructure, settings: Settings, steering: Steering) -> SolvePlan:
    """The first-order methods that suit, and then the interior-point method if it applies."""
    if not structure.has_barriers:
        return (Algorithm.SPLITTING,)
    allowed = settings.first_order and settings.is_automatic
    large = structure.columns >= LEAST_UNKNOWNS and not structure.is_distributed
    inexact = allowed and large and not settings.polish  # only the lasso's method gives exact zeros
    suits = {
        Algorithm.LASSO: steering.lasso and allowed and _is_lasso(structure, inexact),
        Algorithm.PURSUIT: steering.pursuit and inexact and _is_pursuit(structure),
        Algorithm.CGLS: steering.cgls and inexact and _is_tall_and_free(structure),
        Algorithm.SPLITTING: steering.splitting and inexact and _can_be_split(structure),
    }
    first_order = [algorithm for algorithm in suits if suits[algorithm]]
    # Where Newton steps are slow on a single loss, so is splitting.
    return *first_order[: 1 + structure.has_several_terms], Algorithm.INTERIOR_POINT


def _is_lasso(it: ProblemStructure, without_l1: bool) -> bool:
    """Smooth losses, with nothing beside them but penalties and bounds."""
    if it.is_distributed:
        return it.is_regression and it.has_l1
    others = it.has_cost or it.has_rows or it.has_Q or it.has_separable
    if others or not (it.has_terms and it.has_only_losses) or it.free_columns > MOST_FREE:
        return False
    if it.has_l1:
        return True
    if it.has_nonquadratic_terms:  # one of several is often a penalty on differences, for splitting
        return without_l1 and not it.has_several_terms
    is_bounded = (it.has_lower or it.has_upper) and not it.free_columns
    return without_l1 and is_bounded


def _is_pursuit(it: ProblemStructure) -> bool:
    """A 1-norm alone, with either equations or a ball, and at most x ≥ 0."""
    is_norm = it.is_fit and it.has_l1_everywhere and not (it.has_l2 or it.has_Q)
    has_equations = it.has_rows and not (it.has_inequalities or it.has_terms)
    has_ball = it.only_term_is_ball and not it.has_rows
    return is_norm and it.has_only_signs and (has_equations or has_ball)


def _is_tall_and_free(it: ProblemStructure) -> bool:
    """With fewer data than unknowns, the normal equations in dy are the smaller ones."""
    is_free = not (it.has_l1 or it.has_lower or it.has_upper)
    data_per_row = 2 if it.has_complex_data and not it.is_complex else 1
    return it.is_least_squares and is_free and data_per_row * it.quadratic_rows >= it.columns


def _can_be_split(it: ProblemStructure) -> bool:
    return it.is_fit and (it.has_nonquadratic_terms or (it.has_rows and it.has_l1)) and not it.has_Q
