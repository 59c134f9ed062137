"""Douglas–Rachford steps between the semidefinite matrices on the face and the nonnegative ones."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from matfree_ipm.qap.sdp.certificate import Dual
from matfree_ipm.qap.sdp.lifted import Face, Lifted
from matfree_ipm.runtime.spectral import Spectrum
from matfree_ipm.runtime.threads import blas_limit
from matfree_operators.base import Indices, Matrix, Vector
from matfree_operators.jit import kernel

OVERRELAXATION = 1.85
# The scales are balanced after this many steps, and then whenever that count has doubled.
FIRST_BALANCE = 5
# At first, the scaled diagonal of Y is made this large beside that of the dual matrix.
BALANCE = 0.5
# That ratio rises if the primal errors are more than this many times the dual one, and else falls.
LAG = 2.0
# A cell's entry on either diagonal counts as if it were larger by this share of their mean.
DAMPING = 0.1
# A cell's penalty is its scale⁴. All change by at most the first factor at once, and none is
# further than the second from their geometric mean.
MOST_CHANGE, SPREAD = 16.0, 100.0
FIRST_PENALTY = 4.5  # relative to the norm of the costs on the face over that of a vertex
# A step of fewer rounding units of the state than this is noise.
NOISE = 30


class Start(NamedTuple):
    """The matrix Y, the dual matrix S and the scales that suit them, in the instance's units."""

    Y: Matrix
    S: Matrix
    scale: Vector
    balance: float = BALANCE


class Splitting:
    """The state is W = Y − S, where each cell's row and column are scaled: Y up, and S down.

    After a step, `semidefinite` is the positive part of W on the face, and `nonnegative` has the
    signs, zeros and sums of Y. The two meet at the solution. The steps are in single precision
    until they are no larger than its noise. Whoever measures the errors can report their `lag`.
    """

    def __init__(
        self, lifted: Lifted, start: Start | None = None, steps: int = 0, threads: int = 1
    ) -> None:
        self.lifted, self.steps, self._threads = lifted, steps, threads
        self._dtype: np.dtype = np.dtype(np.float32)
        start = start or cold_start(lifted)
        self.has_stalled, self._shift, self._balance, self.lag = False, 0.0, start.balance, LAG
        # Single precision has a narrow range, so the largest scale is 1 and the costs have a unit.
        self._unit, self._scale = float(start.scale.max()) ** 4, start.scale / start.scale.max()
        self._place(start.Y, start.S / self._unit)
        self._project()

    @property
    def shares(self) -> Vector:
        """The diagonal of Y."""
        return np.asarray(self._positive.diagonal() / self._scale**2)

    @property
    def semidefinite(self) -> Matrix:
        return np.asarray(self._positive / np.outer(self._scale, self._scale))

    @property
    def nonnegative(self) -> Matrix:
        return np.asarray(self._clipped / np.outer(self._scale, self._scale))

    def start(self) -> Start:
        """From which another splitting goes on."""
        S = (self._positive - self._state) * np.outer(self._unit * self._scale, self._scale)
        return Start(self.semidefinite, S, self._scale * self._unit**0.25, self._balance)

    def dual(self) -> Dual:
        scale = self._scale[:, None]
        multipliers = self._face.multipliers(self._state) * (-self._unit * scale)
        return Dual(self._negative_root() * (self._unit**0.5 * scale), multipliers)

    def step(self) -> None:
        periods = self.steps / FIRST_BALANCE
        if periods >= 1 and np.log2(periods).is_integer():
            self._rebalance()
        cells = self.lifted.facilities, self.lifted.locations, self.lifted.n
        matrices = self._state, self._positive, self._costs, self._clipped
        weights = (1 / self._scale).astype(self._dtype)
        self._shift, change = _reflect(*matrices, weights, *cells, self._shift, OVERRELAXATION)
        if change <= NOISE * np.finfo(self._dtype).eps:
            self.has_stalled, self._dtype = self._dtype == np.float64, np.dtype(np.float64)
            self._rescale(self._scale)
        self._project()
        self.steps += 1

    def _project(self) -> None:
        on_face = self._face.restrict(self._state)
        # Only here: NumPy's BLAS and SciPy's each have threads, and the two would compete.
        with blas_limit(self._threads) if self._threads > 1 else nullcontext():
            self._spectrum = Spectrum(on_face, 0.0)
            values, vectors = self._spectrum.above()
        self._negative: Matrix | None = None
        root = self._face.extend(vectors * np.sqrt(values))
        self._positive = root @ root.T

    def _negative_root(self) -> Matrix:
        if self._negative is None:
            values, vectors = self._spectrum.below()
            self._negative = self._face.extend(vectors * np.sqrt(-values))
        return self._negative

    def _rebalance(self) -> None:
        """Scale each cell so that its entries on the diagonals of Y and S have the same ratio."""
        primal, dual = self._positive.diagonal(), np.square(self._negative_root()).sum(axis=1)
        if primal.any() and dual.any():
            self._balance *= float(np.clip(self.lag / LAG, 1 / 4, 4)) ** 0.5
            ratio = self._balance * np.linalg.norm(dual) / np.linalg.norm(primal)
            ratios = (dual / dual.mean() + DAMPING) / (primal / primal.mean() + DAMPING)
            penalties = self._scale**4 * np.clip(ratio, 1 / MOST_CHANGE, MOST_CHANGE) * ratios
            middle = np.exp(np.log(penalties).mean())
            self._rescale(np.clip(penalties, middle / SPREAD, middle * SPREAD) ** 0.25)

    def _rescale(self, scale: Vector) -> None:
        squares = np.outer(self._scale, self._scale)
        Y, S = self._positive / squares, (self._positive - self._state) * squares
        clipped = self._clipped / squares
        self._scale = scale
        self._place(Y, S, clipped)

    def _place(self, Y: Matrix, S: Matrix, clipped: Matrix | None = None) -> None:
        costs, squares, dtype = self.lifted.costs, np.outer(self._scale, self._scale), self._dtype
        self._face = Face.of(self.lifted.equations, self._scale, dtype.type)
        self._costs = ((costs - costs.mean()) / (self._unit * squares)).astype(dtype)
        self._positive = (Y * squares).astype(dtype)
        self._state: Matrix = (Y * squares - S / squares).astype(dtype)
        self._clipped = ((Y if clipped is None else clipped) * squares).astype(dtype)


def cold_start(lifted: Lifted) -> Start:
    """S takes the part of the costs that is off the face, and the rest sets the scale."""
    ones = np.ones(lifted.cells)
    half = Face.of(lifted.equations, ones, float).multipliers(lifted.costs) @ lifted.equations
    rest = lifted.costs - half - half.T
    size = np.linalg.norm(rest - rest.mean()) or 1.0
    return Start(
        lifted.barycentre(), half + half.T, ones * (FIRST_PENALTY * size / lifted.n) ** 0.25
    )


@kernel
def _reflect(
    state: Matrix, positive: Matrix, costs: Matrix, clipped: Matrix, weights: Vector,
    facilities: Indices, locations: Indices, n: int, shift: float, relaxation: float,
) -> tuple[float, float]:  # fmt: skip
    """Project the reflected state into `clipped`, and move the state towards that.

    Unscaled, the diagonal sums to n and the rest to n² − n. Each sum has a multiplier, which
    Newton's method finds. Returns that of the rest, and the relative size of the step.
    """
    m, zero = len(state), state.dtype.type(0)
    diagonal = np.empty(m)
    for a in range(m):
        for b in range(m):
            is_apart = (facilities[a] != facilities[b]) & (locations[a] != locations[b])
            entry = positive[a, b] + positive[a, b] - state[a, b] - costs[a, b]
            clipped[a, b] = entry if is_apart else -np.inf
        diagonal[a] = 2 * positive[a, a] - state[a, a] - costs[a, a]
    for _ in range(3):
        total = slope = 0.0
        for a in range(m):
            own, of_row, active = state.dtype.type(shift * weights[a]), zero, zero
            for b in range(m):
                entry = clipped[a, b] + own * weights[b]
                of_row += max(entry, zero) * weights[b]
                active += weights[b] * weights[b] if entry > 0 else zero
            total += of_row * weights[a]
            slope += active * weights[a] ** 2
        shift += (n * (n - 1) - total) / slope if slope else 1 + abs(shift)
    on_diagonal = _simplex_shift(diagonal, weights, n)
    moved = size = 0.0
    for a in range(m):
        own, of_row, whole = state.dtype.type(shift * weights[a]), zero, zero
        for b in range(m):
            clipped[a, b] = max(clipped[a, b] + own * weights[b], zero)
        clipped[a, a] = max(diagonal[a] + on_diagonal * weights[a] ** 2, 0.0)
        for b in range(m):
            change = clipped[a, b] - positive[a, b]
            state[a, b] += state.dtype.type(relaxation) * change
            of_row += change * change
            whole += state[a, b] * state[a, b]
        moved, size = moved + of_row, size + whole
    return shift, np.sqrt(moved / size)


@kernel
def _simplex_shift(entries: Vector, weights: Vector, n: int) -> float:
    """The s with Σ w² max(entries + s w², 0) = n. It falls as entries drop out (Michelot 1986)."""
    shift, last = np.inf, np.nan
    while not shift >= last:
        total = slope = 0.0
        for a in range(len(entries)):
            if entries[a] + shift * weights[a] ** 2 > 0:
                total += entries[a] * weights[a] ** 2
                slope += weights[a] ** 4
        if not slope > 0:
            break
        shift, last = (n - total) / slope, shift
    return shift
