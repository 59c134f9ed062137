"""The command line and the picture that the examples share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matfree_ipm as mf


def options(description: str | None, script: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="solve a much smaller instance")
    picture = Path(f"{Path(script).stem}.png")
    parser.add_argument("--output", type=Path, default=picture, help=f"default: {picture}")
    return parser.parse_args()


def panels(rows: int, columns: int) -> Any:
    return Figure(figsize=(9, 2.4 + rows), layout="constrained").subplots(rows, columns)


def images(titled: dict[str, Any]) -> Figure:
    """Images side by side, on one grey scale from 0 to 1."""
    axes = panels(1, len(titled))
    for panel, (title, image) in zip(axes, titled.items(), strict=True):
        panel.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        panel.set(title=title, xticks=[], yticks=[])
    return axes[0].figure


def phantom(size: int) -> Any:
    """A piecewise constant image with values from 0 to 1."""
    v, u = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    image = 0.4 * ((u / 0.75) ** 2 + (v / 0.9) ** 2 < 1)
    image[np.hypot(u + 0.25, v + 0.35) < 0.25] = 1
    image[np.hypot(u - 0.35, v + 0.25) < 0.14] = 0.1
    image[(abs(u) < 0.4) & (abs(v - 0.4) < 0.15)] = 0.75
    return image


def finish(result: mf.Result, found: Any, truth: Any, figure: Figure, output: Path) -> None:
    """As `report`, where the truth is known."""
    print(f"error against the truth: {np.linalg.norm(found - truth) / np.linalg.norm(truth):.2%}")
    report(result, figure, output)


def report(result: mf.Result, figure: Figure, output: Path) -> None:
    """Describe the solve and save the picture. Exit with an error unless it is optimal."""
    print(result.message)
    print(f"{result.x.size:,} unknowns, {result.products:,} products, {result.seconds:.2f} s")
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=90)
    print(f"picture: {output}")
    if result.status != "optimal":
        raise SystemExit(1)
