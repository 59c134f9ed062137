"""The units that the columns of a stored A are in, as far as its entries show them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.precondition.log_scaling import fit_logarithms
from matfree_operators.base import Vector

# Of the fit. Each carries a unit across one more row, and the borders make that short enough.
STEPS = 20


def column_units(A: Any, model: Model, curvature: Vector) -> Vector:
    """The logarithms of Curtis and Reid's scales for a CSR array, shrunk towards the user's units.

    Scales that only follow the scatter of the entries do harm. So do those that follow negligible
    entries, such as a kernel's tails, which shows in the norms of the columns.
    """
    if not A.nnz:
        return np.zeros(A.shape[1])
    fit = fit_logarithms(_bordered(A, model, curvature), STEPS)
    logs = fit.trust * (fit.columns[:-1] - np.median(fit.columns[:-1]))
    squares = A * A
    before, after = _imbalance(squares, 0 * logs), _imbalance(squares, logs)
    change = before - after
    return np.clip(before @ change / (change @ change), 0, 1) * logs if change.any() else logs


def _bordered(A: Any, model: Model, curvature: Vector) -> Any:
    """By the sides, the costs and the curvature, which keep a chain of rows from drifting."""
    sides = np.abs([model.row_lower, model.row_upper])
    sides = np.where(sides > 0, sides, np.inf).min(axis=0)
    right = sp.csr_array(np.where(sides < np.inf, sides, 0.0)[:, None])
    below = np.array([np.abs(model.gradient_at_zero) + model.penalty.slope, np.sqrt(curvature)])
    matrix = sp.vstack((sp.hstack((A, right)), sp.csr_array(np.pad(below, ((0, 0), (0, 1))))))
    matrix.eliminate_zeros()
    return matrix


def _imbalance(squares: Any, logs: Vector) -> Vector:
    """The logarithms of the squared norms of the scaled columns, among rows of unit norm."""
    weights = np.exp(2 * logs)
    norms = weights * (np.nan_to_num(1 / (squares @ weights)) @ squares)
    is_used = np.bincount(squares.indices, minlength=logs.size) > 0
    found = np.log(np.clip(np.nan_to_num(norms[is_used]), 1e-300, 1e300))
    return np.asarray(found - found.mean())
