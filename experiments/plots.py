"""The pictures that studies share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.race import SOLVED
from experiments.table import Row
from matfree_ipm.io.files import atomic_write


def save(draw: Callable[..., None], rows: Sequence[Row], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    draw(rows, axes)
    axes.set_title(title, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)


def bars(rows: Sequence[Row], axes: Any) -> None:
    """Seconds for each case and solver. A hollow bar ended short of the accuracy."""
    from matplotlib.patches import Rectangle

    cases, solvers = distinct(rows, "case"), distinct(rows, "solver")
    height = 0.8 / len(solvers)
    for place, solver in enumerate(solvers):
        colour = f"C{place}"
        axes.add_artist(Rectangle((1, 0), 0, 0, color=colour, label=solver))
        for row in rows:
            if row["solver"] == solver and "seconds" in row:
                solved = row["outcome"] == SOLVED
                level = cases.index(row["case"]) - 0.4 + (place + 0.5) * height
                bar = axes.barh(level, row["seconds"], height, color=colour, ec=colour, fill=solved)
                label = f"{row['seconds']:.2g}" if solved else row["outcome"]
                axes.bar_label(bar, [label], padding=2, fontsize=7)
    axes.set_yticks(range(len(cases)), map(str, cases))
    axes.set(xscale="log", xlabel="seconds", ylim=(len(cases) - 0.5, -0.5), xmargin=0.15)
    axes.set_xlim(left=10 ** np.floor(np.log10(axes.get_xlim()[0])))


def by_size(rows: Sequence[Row], axes: Any, size: str) -> None:
    """Seconds against the column `size`, for the solved cases."""
    for solver in distinct(rows, "solver"):
        solved = [row for row in rows if row["solver"] == solver and row["outcome"] == SOLVED]
        axes.plot([r[size] for r in solved], [r["seconds"] for r in solved], "o-", label=solver)
    axes.set(xlabel=size, ylabel="seconds")
    if any(row["outcome"] == SOLVED for row in rows):
        axes.set(xscale="log", yscale="log")


def time_ratios(rows: Sequence[Row]) -> dict[str, list[float]]:
    """For each solver, its time over the best time on every case that it solved, in order."""
    solved = [row for row in rows if row["outcome"] == SOLVED]
    best: dict[str, float] = {}
    for row in solved:
        best[row["case"]] = min(row["seconds"], best.get(row["case"], np.inf))
    return {
        solver: sorted(r["seconds"] / best[r["case"]] for r in solved if r["solver"] == solver)
        for solver in distinct(rows, "solver")
    }


def performance_profile(rows: Sequence[Row], axes: Any) -> None:
    """The share of all cases that each solver finishes within a factor of the fastest."""
    ratios, count = time_ratios(rows), len(distinct(rows, "case"))
    end = 2 * max((ratio for each in ratios.values() for ratio in each), default=1)
    for solver, each in ratios.items():
        shares = np.append(np.arange(len(each) + 1), len(each)) / count
        axes.step([1, *each, end], shares, where="post", label=solver)
    axes.set(xscale="log", xlim=(1, end), xlabel="time over the fastest solver's")
    axes.set(ylim=(0, 1.02), ylabel=f"share of {count} problems solved")


def distinct(rows: Sequence[Row], column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))
