"""A recovery 1 − α exp(−t/T1): the factor α, which real pulses keep below 2, and the signs.

The recovery is (α/2)(1 − 2 exp(−t/T1)) + (1 − α/2): a part that the pulse turned over, and one that
it missed. With an unknown of its own for the second, the fit is linear, and α may vary with T2.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from matfree_ipm.nmr.kernels import RECOVERIES, along, kernel_matrix
from matfree_ipm.nmr.phasing import rise
from matfree_operators.base import Matrix, Vector

FULL_TURN = RECOVERIES["ir"]
REACH = 0.3  # decades: components that are closer on the other grids share their factor
WEAKEST_PULSE = 0.5  # of the perfect factor; what is missed beyond that had recovered already
NOTED = 0.02  # a factor that is closer to the perfect one needs no note
SUSPECT = 0.5  # a factor this far from a perfect pulse's is nearer to the other experiment's
FEWEST_DELAYS = 5  # with fewer, any signs fit
SIGN_GRID, NOISE_SHARES = 40, np.geomspace(1e-4, 1, 9)  # of the sums that stand for a recovery
DISTINCT = 12.0  # in standard deviations: a smaller curve does not show where it crosses zero


def share_out(X: Any, axis: int, kernel: str, grids: Sequence[Vector]) -> tuple[Any, Any]:
    """Give the missed signal, which is first along `axis`, the T1 of its neighbours.

    X holds one fit for each entry of its first dimension, and then a dimension for each of the
    `grids`. Returns their distributions, each with the same sum as its fit, and the share of each
    point that was turned.
    """
    missed, turned = np.split(X, [1], axis=axis)
    others = [(i, np.log10(grid)) for i, grid in enumerate(grids, 1) if i != axis]

    def nearby(values: Any) -> Any:
        for i, logs in others:
            values = along(np.exp(-(((logs[:, None] - logs) / REACH) ** 2) / 2), values, i)
        return values

    near = nearby(turned.sum(axis=axis, keepdims=True))
    most = FULL_TURN / (WEAKEST_PULSE * RECOVERIES[kernel]) - 1
    takers = np.maximum(near, nearby(missed) / most)
    share = np.divide(missed, takers, out=np.zeros_like(takers), where=takers > 0)
    F = turned * (1 + nearby(share))
    F.swapaxes(0, axis)[:1] += np.maximum(missed - share * near, 0).swapaxes(0, axis)
    return F, np.divide(turned, F, out=np.ones(F.shape), where=F > 0)


def factor_notes(factor: float, kernel: str, quantity: str = "") -> Iterator[str]:
    """`quantity` names the axis, where there are several recoveries."""
    perfect, of = RECOVERIES[kernel], quantity and f" of {quantity}"
    if abs(factor - perfect) > NOTED * perfect:
        yield (
            f"The inversion factor{of} is {factor:.2f}, where a perfect pulse has {perfect:g}"
            + ": check the experiment (option: kernels)" * bool(abs(factor - perfect) > SUSPECT)
            + "."
        )


def has_one_sign(values: Any, axis: int | None = None) -> Any:
    return (values >= 0).all(axis=axis) | (values <= 0).all(axis=axis)


def with_signs(curves: Matrix, delays: Vector) -> Matrix:
    """The inversion recoveries whose magnitudes are the rows.

    A recovery rises, so it crosses zero just before its least size, just after, or nowhere. The
    choice is the likeliest as a random sum of recoveries with noise of any size.
    """
    sizes = np.abs(curves)
    if np.unique(delays).size < FEWEST_DELAYS:
        return curves
    K = kernel_matrix("ir", delays, np.geomspace(delays[delays > 0].min(), delays.max(), SIGN_GRID))
    powers, modes = np.linalg.eigh((K @ K.T + 1) / SIGN_GRID)
    variances = np.maximum(powers, 0)[:, None] + NOISE_SHARES**2
    lowest = delays[sizes.argmin(axis=1), None]
    tried = np.where(
        [np.zeros(sizes.shape, bool), delays < lowest, delays <= lowest], -sizes, sizes
    )
    costs = (tried @ modes) ** 2 @ (np.exp(np.log(variances).mean(axis=0)) / variances)
    best = tried[costs.min(axis=-1).argmin(axis=0), range(len(sizes))]
    return np.where(rise(best, delays)[:, None] < 0, -best, best)


def map_with_signs(curves: Matrix, delays: Vector, used: Any, noise: float) -> Matrix:
    """The same for the curves of one signal, of which only the `used` points count.

    Curves that have decayed into the noise share the signs of their sum. The floor of their
    magnitude is then a constant of each train, which an offset takes up.
    """
    signed, sizes = np.array(curves), np.abs(curves) * used
    if (weak := sizes.max(axis=1) < DISTINCT * noise).any():
        power = (sizes[weak] ** 2).sum(axis=0) / np.maximum(used[weak].sum(axis=0), 1)
        lowest = delays[np.where(power > 0, power, np.inf).argmin()]
        signed[weak] = np.where(delays < lowest, -1, 1) * np.abs(curves[weak])
    for pattern in np.unique(used[~weak], axis=0):
        block = np.ix_(~weak & (used == pattern).all(axis=1), pattern)
        signed[block] = with_signs(curves[block], delays[pattern])
    return signed
