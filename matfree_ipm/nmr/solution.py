"""A distribution, the signal that it was fitted to, and what was chosen on the way."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.model.result import Result, Status
from matfree_ipm.nmr.kernels import marginal, quantity_names
from matfree_ipm.nmr.measurement import Calibration
from matfree_ipm.nmr.noise import noise_level
from matfree_operators.base import Matrix, Vector


@dataclass(frozen=True, eq=False, repr=False)
class InversionFields:
    """The fields of an `Inversion`, with what follows from them directly."""

    status: Status
    message: str
    distribution: Any
    grids: tuple[Vector, ...]
    kernels: tuple[str, ...]
    axes: tuple[Vector, ...]
    signal: Any
    fitted: Any
    baseline: Any
    weights: Any
    gap: float
    l1: float
    l2: float
    rule: str
    path: Matrix
    inversion_factor: float | None
    phase: float
    given_noise: float | None
    samples: Any
    solves: int
    iterations: int
    name: str
    notes: tuple[str, ...]
    result: Result | None = field(default=None)
    calibration: Calibration | None = None
    smoothing: str = "identity"
    given_factor: float | None = None
    spans: tuple[tuple[float, float], ...] | None = None
    samples_l2: float | None = None
    beyond: float = 0.0
    flaws: tuple[str, ...] = ()

    @property
    def quantities(self) -> tuple[str, ...]:
        """What each grid measures, such as ("T1", "T2")."""
        return quantity_names(self.kernels)

    @property
    def residuals(self) -> Any:
        return self.signal - self.fitted

    @property
    def marginals(self) -> tuple[Vector, ...]:
        """The distribution along each grid, summed over the others."""
        return tuple(marginal(self.distribution, axis) for axis in range(len(self.grids)))

    @cached_property
    def noise(self) -> float:
        """The standard deviation of a weighted point."""
        weighted = self.weights * self.residuals
        return self.given_noise or noise_level(weighted, self.weights)

    @cached_property
    def misfit(self) -> float:
        """The root mean square of the weighted residuals."""
        return float(np.linalg.norm(self.weights * self.residuals)) / math.sqrt(self.points)

    @property
    def points(self) -> int:
        """How many points have a weight."""
        return int(np.count_nonzero(np.broadcast_to(self.weights, self.signal.shape)))
