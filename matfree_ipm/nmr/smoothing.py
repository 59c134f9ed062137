"""What l2 weighs: the distribution itself, or its slope or curvature along the grids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import matrix_power

ADAPTIVE = "adaptive"
ORDERS = {"identity": 0, "slope": 1, "curvature": 2, ADAPTIVE: 0}  # the last starts as the first
TYPICAL_MODE = 8  # half-waves across a grid: about the finest detail that a decay resolves


class Smoothing:
    """The penalty F'QF/2, where Q is a power of the Laplacian on the grid's indices.

    F counts as zero beyond the ends of a grid. Free ends would let a ramp grow at no cost where
    the data see nothing.
    """

    def __init__(self, name: str, sizes: Sequence[int]) -> None:
        order, self.sizes = ORDERS[name], tuple(sizes)
        self.matrix: Any = matrix_power(_laplacian(sizes), order) if order else None
        self.least_eigenvalue, self.typical_eigenvalue = (
            sum(4 * math.sin(min(mode, n) * math.pi / (2 * n + 2)) ** 2 for n in sizes) ** order
            for mode in (1, TYPICAL_MODE)
        )

    @classmethod
    def by_point(cls, weights: Any) -> Smoothing:
        """The curvature with a weight of 1 or more on its square at each point."""
        smoothing, bend = cls("curvature", weights.shape), _laplacian(weights.shape)
        smoothing.matrix = bend @ sp.diags_array(weights.ravel()) @ bend
        return smoothing

    def keywords(self, l2: float) -> dict[str, Any]:
        """The keywords of `Problem` for l2 times the penalty.

        Part of Q's least eigenvalue is stated as `l2`, which lets the solver prove a gap without
        driving the gradient down to rounding.
        """
        if self.matrix is None or l2 == 0:
            return {"l2": l2}
        shift = self.least_eigenvalue / 2
        return {
            "l2": l2 * shift,
            "Q": l2 * (self.matrix - shift * sp.eye_array(self.matrix.shape[0])),
        }

    def roughness(self, F: Any) -> float:
        """F'QF."""
        flat = np.ravel(F)
        return float(flat @ (flat if self.matrix is None else self.matrix @ flat))


def _laplacian(sizes: Sequence[int]) -> Any:
    total = sp.csr_array((1, 1))
    for n in sizes:
        line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        total = sp.kronsum(line, total, format="csr")
    return total
