"""Choose the model of one signal, from trial fits on grids of at most the default size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from matfree_ipm.nmr import flaws, rules
from matfree_ipm.nmr.fitter import DistributionFit, Fitter
from matfree_ipm.nmr.kernels import RECOVERIES, default_points
from matfree_ipm.nmr.model import Dimension, SignalModel
from matfree_ipm.nmr.noise import noise_level, slow_level
from matfree_ipm.nmr.preparation import PreparedSignal
from matfree_ipm.nmr.weighting import Weighting
from matfree_operators.base import Matrix, Vector

# Times the noise's share, this l2 hardly raises the misfit, which a flaw could then seem to lower.
WEAK = 0.03


@dataclass(frozen=True)
class Modeller:
    """The options of `invert` that make the model. `are_open` says which grids have no limits from
    the user, and `factor` is None if it is to be fitted."""

    data: PreparedSignal
    grids: Sequence[Vector]
    are_open: Sequence[bool]
    factor: float | None
    corrections: bool
    baseline: bool
    signed: bool
    l1: float
    smoothing: str
    fitter: Fitter

    def choose(self, noise: float | None) -> tuple[SignalModel, list[str]]:
        """The model, and the names of the flaws that it has."""
        data, rows = self.data, self.data.rows
        noise = noise or noise_level(data.signal * (1 if data.weights is None else data.weights))
        share, trains = noise / flaws.height(rows), len(rows)
        possible = flaws.possible(data, share, trains, self.baseline)
        names = possible.names if self.corrections else []
        dims = [
            Dimension(kernel, axis, grid, self.factor, is_open=is_open and self.corrections)
            for kernel, axis, grid, is_open in zip(
                data.kernels, data.axes, self.grids, self.are_open, strict=True
            )
        ]
        dims[-1] = dims[-1].starting_at(possible.fastest(names))
        dims = self._with_one_factor(dims, rows) if self._needs_one_factor else dims
        names = self._shown(dims, possible, names)
        return self._model(dims, possible.weighting(data.signal.shape, data.weights, names)), names

    def for_rows(self, model: SignalModel, rows: Matrix) -> SignalModel:
        """The model of a resampled signal, whose factor is as uncertain as the rest."""
        if not self._needs_one_factor:
            return model
        dims = [replace(dim, factor=None) for dim in model.dims]
        return self._model(self._with_one_factor(dims, rows), model.system.weighting)

    @property
    def _needs_one_factor(self) -> bool:
        """Whether a factor is to be fitted, and what the pulse missed cannot be an unknown."""
        kernels = self.data.kernels
        is_hidden = self.signed or (self.baseline and kernels[-1] in RECOVERIES)
        recovers = any(kernel in RECOVERIES for kernel in kernels)
        return recovers and self.factor is None and (is_hidden or not self.corrections)

    def _model(self, dims: Sequence[Dimension], weighting: Weighting) -> SignalModel:
        return SignalModel(dims, weighting, self.l1, self.signed, self.smoothing)

    def _shown(
        self, dims: Sequence[Dimension], possible: flaws.Flaws, names: list[str]
    ) -> list[str]:
        shape, weights, rows = self.data.signal.shape, self.data.weights, self.data.rows
        # The trains of a map share their distribution, so it loses little by fitting more flaws.
        doubtful = [flaws.OFFSET] + [flaws.ALTERNATION] * (len(rows) == 1)
        if not (tested := [name for name in names if name in doubtful]):
            return names
        plain = SignalModel(_coarse(dims), Weighting(shape, weights), signed=self.signed).system
        l2 = plain.scale * max(WEAK * rules.noise_share(plain, rows, None), rules.WEAKEST)
        fits = list[DistributionFit]()

        def misfit(kept: Sequence[str]) -> flaws.FlawTrial:
            system = plain.with_weighting(possible.weighting(shape, weights, kept))
            fits.append(fit := self.fitter.trial(system, rows, l2, fits[-1] if fits else None))
            spare = system.weighting.points - system.freedom(fit.F, fit.residuals, l2)
            return flaws.FlawTrial(fit.misfit, spare, slow_level(fit.residuals))

        return possible.shown(names, tested, len(rows), misfit)

    def _with_one_factor(self, dims: Sequence[Dimension], rows: Matrix) -> list[Dimension]:
        model = SignalModel(_coarse(dims), Weighting(self.data.signal.shape, self.data.weights))
        choice = rules.choose("auto", model.system, rows, self.fitter, None)
        fit = self.fitter.trial(model.system, rows, choice.l2, choice.near)
        factors = model.read(fit.F, np.zeros(1)).factors
        return [
            replace(dim, factor=float(factors[i][0])) if i in factors else dim
            for i, dim in enumerate(dims)
        ]


def _coarse(dims: Sequence[Dimension]) -> list[Dimension]:
    most = default_points(len(dims))

    def grid(dim: Dimension) -> Any:
        return dim.grid[np.linspace(0, dim.grid.size - 1, most).round().astype(int)]

    return [dim if dim.grid.size <= most else replace(dim, grid=grid(dim)) for dim in dims]
