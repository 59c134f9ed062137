"""Choose the model of a stack, from trial fits of some of its decays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from matfree_ipm.nmr import flaws
from matfree_ipm.nmr.model import Dimension, SignalModel
from matfree_ipm.nmr.noise import noise_level, slow_level
from matfree_ipm.nmr.preparation import PreparedSignal
from matfree_ipm.nmr.stack import refocusing
from matfree_ipm.nmr.stack.batch import Batch, squares
from matfree_operators.base import Indices, Matrix, Vector

SAMPLE = 256  # decays: enough to show any flaw that is worth fitting


@dataclass(frozen=True)
class StackModeller:
    """The options of `invert_stack` that make the model. `data` has the axis of the decays."""

    data: PreparedSignal
    dim: Dimension
    corrections: bool
    angle: float | str | None
    t1: float
    smoothing: str

    @property
    def has_angle(self) -> bool:
        is_train = self.dim.kernel == "cpmg" and refocusing.echo_numbers(self.dim.axis) is not None
        if self.angle is not None and not is_train:
            raise ValueError("refocusing needs cpmg echoes at 1, 2, 3, … times their spacing")
        is_short = self.dim.axis.max() <= refocusing.MOST_ECHOES * np.ptp(self.dim.axis[:2])
        return self.angle is not None or (self.corrections and is_train and bool(is_short))

    def choose(self, decays: Matrix, noise: float | None) -> tuple[Batch, Vector, list[str]]:
        """What all decays share, the angle of each of its kernels, and notes on the flaws.

        `decays` are real ones from all over the stack.
        """
        sample = _strong(decays)
        size = np.abs(sample).max(initial=0) or 1.0
        sample, level, share = sample / size, 1.0, 1.0
        if sample.size:
            level = noise / size if noise else noise_level(sample)
            share = level / flaws.height(sample)
        possible = flaws.possible(self.data, share)
        tested = possible.names * self.corrections
        tested += [flaws.REFOCUSING] * (self.has_angle and self.angle is None)
        asked = [flaws.REFOCUSING] * isinstance(self.angle, str)

        def angles(names: Sequence[str]) -> Vector:
            if flaws.REFOCUSING in names:
                return refocusing.ANGLES
            return np.array([180.0 if self.angle is None else self.angle], float)

        @cache
        def table(dim: Dimension, *turns: float) -> Any:
            if turns == (180,):
                return dim.matrix[None]
            return refocusing.kernels(np.array(turns), dim.axis, dim.grid, self.t1)

        def batch(dim: Dimension, names: Sequence[str], smoothing: str) -> Batch:
            weighting = possible.weighting(dim.axis.shape, None, names)
            model = SignalModel([dim], weighting, smoothing=smoothing)
            return Batch(model, table(dim, *angles(names)))

        # A component that only the first echo sees would hide that echo's error.
        trial_dim = self.dim.starting_at(self.dim.axis.min())

        def trial(names: Sequence[str]) -> flaws.FlawTrial:
            own = batch(trial_dim, names, "identity")
            *_, residuals, freedom = own.weak_fit(sample)
            spare = own.system.weighting.points - freedom - (flaws.REFOCUSING in names)
            return flaws.FlawTrial(squares(residuals).sum(), spare.sum(), slow_level(residuals))

        names = asked
        if tested and sample.size:
            names = possible.shown([*tested, *asked], tested, len(sample), trial)
        chosen = batch(self.dim.starting_at(possible.fastest(names)), names, self.smoothing)
        notes: list[str] = []
        if set(names) - {flaws.REFOCUSING}:
            decay = size * chosen.predict(*chosen.weak_fit(sample)[:2])
            offsets, errors = chosen.system.weighting.flaws(size * sample - decay)
            notes += flaws.notes(names, self.dim.axis, decay, errors, offsets, size * level)
        return chosen, angles(names), notes


def spread(rows: Indices) -> Indices:
    """Enough of the rows to draw a sample from. A regular step could follow an image's edge."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows.size, 8 * SAMPLE), replace=False))


def _strong(decays: Matrix) -> Matrix:
    """Up to `SAMPLE` of the decays, taken evenly by their amplitude so that air counts little."""
    heights = np.abs(decays).max(axis=1)
    if np.count_nonzero(heights) <= SAMPLE:
        return decays[heights > 0]
    totals = np.cumsum(heights / heights.max())
    return decays[
        np.unique(np.searchsorted(totals, (np.arange(SAMPLE) + 0.5) / SAMPLE * totals[-1]))
    ]
