"""The kernels of one measurement, with what is fitted beside F: the factor and the grids' ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from matfree_ipm.nmr import rules, trimming
from matfree_ipm.nmr.fitter import Fit, Fitter
from matfree_ipm.nmr.kernels import kernel_matrix, kernel_name
from matfree_ipm.nmr.preparation import Prepared
from matfree_ipm.nmr.recovery import checked_factor, fit_factor, recovery_axis
from matfree_ipm.nmr.system import System
from matfree_operators.base import Matrix, Vector


class Model:
    """`trimmed` says of each grid whether parts that noise made at its ends may be left out."""

    def __init__(
        self,
        data: Prepared,
        grids: Sequence[Vector],
        fitter: Fitter,
        noise: float | None,
        given_factor: float | None,
        trimmed: Sequence[bool],
    ) -> None:
        self._data, self._fitter, self._noise = data, fitter, noise
        self._sides = list(zip(data.kernels, data.axes, grids, strict=True))
        self._trimmed = [
            side if may else None for side, may in zip(self._sides, trimmed, strict=True)
        ]
        self.rows, along = np.atleast_2d(data.signal), recovery_axis(data.kernels)
        self.factor = None if along is None else given_factor
        self._fitted_axis = along if given_factor is None else None
        if (along := self._fitted_axis) is not None:
            kernel = kernel_name(data.kernels[along])
            self.factor = checked_factor(self._fit_factor(self.rows, along), kernel, data.notes)

    def matrices(self) -> list[Matrix]:
        return [kernel_matrix(*side, self.factor) for side in self._sides]

    def automatic_fit(self, system: System, choice: rules.Choice) -> tuple[System, Fit]:
        """The trimmed system, and its answer at a rule's l2."""
        system, fit = self._trimmed_fit(system, self.rows, choice.l2, choice.near)
        self._data.notes += trimming.notes(system, self._sides)
        if self._fitter.needs_final_solve:
            fit = self._fitter.final(system, self.rows, choice.l2, choice.near)
        return system, fit

    def no_smoother_than_automatic(self, system: System, fit: Fit) -> Fit:
        """What a stronger weight has smoothed away is part of its error."""
        choice = rules.choose("auto", system, self.rows, self._fitter, self._noise)
        if fit.l2 <= choice.l2:
            return fit
        return self._trimmed_fit(system, self.rows, choice.l2, choice.near)[1]

    def refit(self, system: System, rows: Matrix, l2: float, near: Fit) -> Fit:
        """Fit another signal in the same way: the factor is as uncertain as the rest."""
        if (along := self._fitted_axis) is not None:
            matrix = kernel_matrix(
                *self._sides[along], self._fit_factor(rows, along) or self.factor
            )
            system = system.with_kernel(along - len(self._sides), matrix)
        return self._trimmed_fit(system, rows, l2, near)[1]

    def _trimmed_fit(
        self, system: System, rows: Matrix, l2: float, near: Fit | None
    ) -> tuple[System, Fit]:
        fit = self._fitter.trial(system, rows, l2, near)
        return trimming.trim(system, rows, fit, self._fitter, self._trimmed, self._noise)

    def _fit_factor(self, rows: Matrix, along: int) -> float | None:
        data = self._data
        signal = rows.reshape(data.signal.shape)
        return fit_factor(signal, along, data.axes[along], data.weights, self._fitter)
