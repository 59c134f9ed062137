"""The few echo trains that stand for a fit, averaged in bins, and their drawing."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from matfree_ipm.nmr.figure.canvas import require_matplotlib
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import CUSTOM, RECOVERIES
from matfree_ipm.nmr.noise import bin_edges
from matfree_operators.base import Indices, Vector

_MOST_TRAINS = 6
_MOST_POINTS = 100  # longer trains are averaged, so that a smooth misfit shows above the noise
_MARKERS = {"ls": "", "marker": "o", "ms": 2.4, "mew": 0}
_LIGHTEST = 0.85  # of the colour map, whose end is too pale on white
_ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "borderaxespad": 0.2}


@dataclass(frozen=True)
class Train:
    """One row of the signal. `residuals` are in units of each bin's own noise."""

    step: str
    axis: Vector
    signal: Vector
    fitted: Vector
    residuals: Vector


@dataclass(frozen=True)
class Trains:
    rows: list[Train]
    axis_label: str
    step_label: str
    signal_label: str
    logarithmic: bool


def shown_trains(found: Inversion) -> Trains:
    x, label, logarithmic = _shown_axis(found, -1)
    order, edges = np.argsort(x), _edges(x.size, logarithmic)
    weights = np.broadcast_to(found.weights, found.signal.shape)
    signal, fitted, weights = (
        it.reshape(-1, x.size) for it in (found.signal, found.fitted, weights)
    )
    stepped = [_shown_axis(found, index) for index in range(len(found.axes) - 1)]
    steps = list(itertools.product(*(values for values, _, _ in stepped)))
    rows = []
    for row in _chosen_rows(signal, steps, weights):
        moments = weights[row] ** 2 * np.array([np.ones(x.size), x, signal[row], fitted[row]])
        sums = np.add.reduceat(moments[:, order], edges[:-1], axis=1)
        precision = sums[0, sums[0] > 0]
        at, mean, mean_fit = sums[1:, sums[0] > 0] / precision
        scaled = (mean - mean_fit) * np.sqrt(precision) / (found.noise or 1.0)
        step = ", ".join(f"{float(f'{value:.3g}'):g}" for value in steps[row])
        rows.append(Train(step, at, mean, mean_fit, scaled))
    signal_label = "Signal, averaged in bins" if edges.size <= x.size else "Signal"
    step_label = ", ".join(name for _, name, _ in stepped)
    return Trains(rows, label, step_label, signal_label, logarithmic)


def _edges(size: int, logarithmic: bool) -> Indices:
    if logarithmic and size > _MOST_POINTS:
        return bin_edges(size, _MOST_POINTS)
    return np.linspace(0, size, min(size, _MOST_POINTS) + 1).round().astype(np.intp)


def _chosen_rows(signal: Any, steps: Any, weights: Any) -> list[int]:
    """A few trains whose amplitudes are evenly spread, in the order of their steps."""
    used = np.flatnonzero(weights.any(axis=1))
    amplitudes = signal[used].mean(axis=1)
    levels = np.linspace(amplitudes.min(), amplitudes.max(), _MOST_TRAINS)
    rows = {int(used[np.abs(amplitudes - level).argmin()]) for level in levels}
    return sorted(rows, key=lambda row: steps[row])


def _shown_axis(found: Inversion, index: int) -> tuple[Any, str, bool]:
    """An axis in the unit shown, its label, and whether it suits a logarithmic scale."""
    axis, kernel = found.axes[index], found.kernels[index]
    if kernel == "diffusion":
        return 1e-9 * axis, "b (10⁹ s/m²)", False
    if kernel == CUSTOM:
        return axis, "Axis", False
    label = "Delay (ms)" if kernel in RECOVERIES else "Time (ms)"
    return 1e3 * axis, label, bool(axis.min() > 0)


def draw_fit(figure: Any, cell: Any, found: Inversion) -> None:
    """Draw the signal with its fit, and the residuals in units of the noise."""
    top, bottom = cell.subgridspec(2, 1, height_ratios=(3, 1)).subplots(sharex=True)
    trains, colour_map = shown_trains(found), require_matplotlib().colormaps["viridis"]
    for index, train in enumerate(trains.rows):
        colour, name, fit_name = "#2b7bba", "data", "fit"
        if train.step:
            colour = colour_map(_LIGHTEST * index / max(len(trains.rows) - 1, 1))
            name, fit_name = train.step, ""
        top.plot(train.axis, train.signal, color=colour, label=name, **_MARKERS)
        top.plot(train.axis, train.fitted, "k", lw=0.5, label=fit_name)
        bottom.plot(train.axis, train.residuals, color=colour, **_MARKERS | {"ms": 1.8})
    bottom.axhline(0, color="k", lw=0.5)
    top.set_ylabel(trains.signal_label)
    bottom.set(xlabel=trains.axis_label, ylabel="Residual / σ")
    bottom.set_xscale("log" if trains.logarithmic else "linear")
    figure.align_ylabels([top, bottom])
    place = _ABOVE | {"title": trains.step_label, "columnspacing": 1} if trains.step_label else {}
    top.legend(markerscale=1.6, handlelength=1, handletextpad=0.4, **place)
