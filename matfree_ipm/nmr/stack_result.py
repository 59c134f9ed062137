"""What `invert_stack` gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from matfree_ipm.model.result import Status
from matfree_ipm.nmr.doubts import is_poor
from matfree_ipm.nmr.kernels import in_range, quantity_names
from matfree_ipm.nmr.notebook import notebook_view
from matfree_operators.base import Vector

# The status of a decay that the mask left out, and of one with a value that is not finite.
MASKED, INVALID = "masked", "invalid"


@dataclass(frozen=True, eq=False, repr=False)
class StackInversion:
    """What `invert_stack` returns: a distribution for each decay, in SI units.

    A map is an array with one entry for each decay. It is NaN where a decay was not solved.

    Attributes
    ----------
    distribution : ndarray
        Shaped like the signals, with the grid as its last dimension. It is 0 for a `masked` decay
        and NaN for an `invalid` one.
    grid : ndarray
        The relaxation times in s, or the diffusivities in m²/s.
    kernel : str
        The kernel's name, or "custom" for a function.
    axis : ndarray
        The times or b-values, without the dropped echoes.
    status : ndarray of str
        For each decay a `Status`, "masked" if the mask left it out, or "invalid" if it holds a NaN,
        an infinity or a masked entry.
    gap, l2, misfit, noise, phase : ndarray
        Maps of what `Inversion` has under these names.
    baseline, beyond : ndarray or None
        Likewise. None in a file of format 1.
    inversion_factor : ndarray or None
        The map of α, for a recovery.
    refocusing : ndarray or None
        The map of the refocusing angle in degrees, for echo trains that may have one fitted.
    notes : tuple of str
        The flaws that were fitted, and what was left out.
    rule : str
        "auto", or "given" if `l2` was a number.
    smoothing : str
        What `l2` weighs.
    labels : ndarray or None
        The depths of a well log. The command sets them from its table.
    label : str
        The heading of the depths.
    """

    distribution: Any
    grid: Vector
    kernel: str
    axis: Vector
    status: Any
    gap: Any
    l2: Any
    misfit: Any
    noise: Any
    phase: Any
    rule: str
    smoothing: str
    labels: Vector | None = None
    label: str = ""
    refocusing: Any = None
    inversion_factor: Any = None
    baseline: Any = None
    beyond: Any = None
    notes: tuple[str, ...] = ()

    @property
    def quantity(self) -> str:
        """What the grid measures, such as "T2"."""
        return quantity_names([self.kernel])[0]

    @cached_property
    def amplitude(self) -> Any:
        """The map of each distribution's sum."""
        return np.where(np.isnan(self.l2), np.nan, self.distribution.sum(axis=-1))

    @cached_property
    def log_mean(self) -> Any:
        """The map of each distribution's geometric mean."""
        return np.exp(self._mean(np.log(self.grid)))

    def fraction(self, low: float = 0, high: float = math.inf) -> Any:
        """The map of each distribution's share with `low` ≤ value < `high`, in SI units."""
        return self._mean(in_range(self.grid, low, high, self.quantity).astype(float))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """How many decays cannot be trusted, and why."""
        status, counts = np.unique(self.status, return_counts=True)
        reasons = {
            "hold values that are not finite" if word == INVALID else f"ended as {word}": count
            for word, count in zip(status, counts, strict=True)
            if word not in (Status.OPTIMAL, MASKED)
        }
        poor = is_poor(self.misfit, self.noise, self.axis.size, np.abs(self.amplitude))
        reasons["do not fit to their noise (option: grids)"] = poor.sum()
        total = self.status.size
        return tuple(f"{n:,} of {total:,} decays {reason}." for reason, n in reasons.items() if n)

    def _mean(self, values: Vector) -> Any:
        with np.errstate(invalid="ignore"):  # an empty distribution has no mean
            return self.distribution @ values / self.amplitude

    def __repr__(self) -> str:
        optimal = np.count_nonzero(self.status == Status.OPTIMAL)
        shape = "×".join(map(str, self.distribution.shape))
        return f"<StackInversion {self.quantity}, {shape}: {optimal:,} optimal>"

    def _repr_html_(self) -> str:
        words, counts = np.unique(self.status, return_counts=True)
        rows = [(str(word), f"{count:,}") for word, count in zip(words, counts, strict=True)]
        return notebook_view(
            repr(self)[1:-1], [("status", "decays"), *rows], self.notes, self.warnings
        )
