"""Estimates of how well a fit would predict fresh data. The lower the score, the better.

They take the fit's sum of squared residuals, the number of real data, and the fit's degrees of
freedom, which are the trace of the derivative of the fitted data by the data.
"""

from __future__ import annotations

from typing import Any

import numpy as np


def cross_validation(squares: Any, points: float, freedom: Any) -> Any:
    """The generalized cross-validation score (Golub, Heath and Wahba 1979)."""
    return squares / np.maximum(points - freedom, 1) ** 2


def stein(squares: Any, points: float, freedom: Any, variance: float) -> Any:
    """Stein's (1981) unbiased estimate of the squared error in the fitted data."""
    return squares + variance * (2 * freedom - points)
