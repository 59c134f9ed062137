"""Rules that choose l2, on a path of warm-started solves."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from matfree_ipm.model.result import Status
from matfree_ipm.model.risk import cross_validation
from matfree_ipm.nmr.fitter import DistributionFit, Fitter
from matfree_ipm.nmr.noise import noise_level, slow_level
from matfree_ipm.nmr.peaks import vertex
from matfree_ipm.nmr.system import System
from matfree_operators.base import Matrix

# The range of l2 against the operator's squared norm. Above it the map is nearly zero, and below
# it the gap is lost in rounding.
LEAST, MOST = 1e-13, 1.0
RESOLVED = 1e-11  # of the signal's sum of squares: so is the gap of a smaller objective
WEAKEST = 1e-10  # as good as no smoothing, and still well above rounding
START_RANGE = (1e-9, 1e-2)  # leaves room to walk both ways
# The misfit is level once a decade of l2 gains less than this share of what a fit can absorb.
LEVEL = 0.25
# The chance that the true distribution has more misfit than "auto" allows. At a half, sharp peaks
# in one dimension shift.
CAUTION = 0.75
L_CURVE_TOP = 4  # decades above the start, where the curve has long left its corner


class Choice(NamedTuple):
    """The chosen l2, the nearest fit, and rows (l2, misfit, roughness) of the path."""

    l2: float
    near: DistributionFit | None
    path: Matrix
    notes: list[str]


class Path:
    """Fits at l2 = start × 10^position, each solved once, from its nearest neighbour."""

    def __init__(self, system: System, signal: Matrix, fitter: Fitter, noise: float | None) -> None:
        self.system, self._signal, self._fitter, self._noise = system, signal, fitter, noise
        self.points = system.weighting.points
        self.notes: list[str] = []
        self.fits: dict[float, DistributionFit] = {}
        self._least_objective = RESOLVED * np.linalg.norm(system.weighting.apply(signal)) ** 2
        self._start = start_of_path(system.scale, noise_share(system, signal, noise), self.points)

    def l2(self, position: float) -> float:
        return float(self._start * 10.0**position)

    def noise(self, residuals: Matrix) -> float:
        return self._noise or noise_level(residuals, self.system.weighting.weights)

    def nearest(self, position: float) -> DistributionFit | None:
        known = min(self.fits, key=lambda other: abs(other - position), default=None)
        return None if known is None else self.fits[known]

    def __getitem__(self, position: float) -> DistributionFit:
        if position not in self.fits:
            l2, near = self.l2(position), self.nearest(position)
            self.fits[position] = self._fitter.trial(self.system, self._signal, l2, near)
        return self.fits[position]

    def reaches(self, position: float) -> bool:
        """Whether the path has a fit here that can be certified."""
        if not LEAST <= self.l2(position) / self.system.scale <= MOST:
            return False
        result = self[position].result
        return result.status == Status.OPTIMAL and result.objective >= self._least_objective

    def allowed(self, position: float) -> float:
        """How much more misfit than this fit's the true distribution is likely to have."""
        fit = self[position]
        return float(
            allowed_misfit(
                self.noise(fit.residuals),
                slow_level(fit.residuals),
                self.system.freedom(fit.F, fit.residuals, fit.l2),
                self.system.directions(fit.l2),
            )
        )

    def absorbable(self, position: float) -> float:
        """The misfit that the fit would take out of the errors if no bound held it back."""
        fit = self[position]
        return self.system.directions(fit.l2) * slow_level(fit.residuals) ** 2

    def descend(self, least_gain: Callable[[float], float], until: float = 0.0) -> float:
        """The first position whose decade gains no more than this, or whose misfit is `until`."""
        position = 0.0
        while self[position].misfit > until and self.reaches(position - 1):
            position -= 1
            if self[position + 1].misfit - self[position].misfit <= least_gain(position):
                break
        return position

    def level(self, until: float = 0.0) -> float:
        """The position at which the misfit has become level."""
        return self.descend(lambda position: LEVEL * self.absorbable(position), until)

    def crossing(self, target: float, position: float) -> float:
        """The position above this one at which the misfit is `target`."""
        while self.reaches(position + 1):
            low, high = self[position].misfit, self[position + 1].misfit
            if high > target:
                return position + float(interpolate(target, low, high))
            position += 1
        return position


def choose(
    rule: float | str, system: System, signal: Matrix, fitter: Fitter, noise: float | None
) -> Choice:
    if not isinstance(rule, str):
        return Choice(float(rule), None, np.empty((0, 3)), [])
    path = Path(system, signal, fitter, noise)
    position = RULES[rule](path)
    fits = [path.fits[known] for known in sorted(path.fits)]
    rows = [(fit.l2, fit.misfit, system.smoothing.roughness(fit.F)) for fit in fits]
    if any(fit.result.status != Status.OPTIMAL for fit in fits):
        path.notes.append("A solve on the path of l2 fell short, so the choice may be too smooth.")
    return Choice(path.l2(position), path.nearest(position), np.array(rows), path.notes)


def noise_share(system: System, signal: Matrix, noise: float | None) -> float:
    """The variance of a point as a share of the signal's sum of squares."""
    weighted = system.weighting.apply(signal)
    noise = noise or noise_level(weighted, system.weighting.weights)
    return float(noise**2 / (np.vdot(weighted, weighted) or 1.0))


def start_of_path(scale: float, share: Any, points: float) -> Any:
    """The weight at which the penalty is about the scatter of the noise's misfit."""
    return scale * np.clip(math.sqrt(points) * share, *START_RANGE)


def allowed_misfit(noise: Any, slow: Any, freedom: Any, directions: Any) -> Any:
    """The misfit that a fit is likely to have taken out of its data's errors.

    What white noise loses is chi-squared in the degrees of freedom. Drift and model error, the
    part of the `slow` level above the noise, may lie in any direction that l2 lets through.
    """
    white = np.minimum(noise, slow) ** 2
    return chdtri(np.maximum(freedom, 1), CAUTION) * white + directions * (slow**2 - white)


def interpolate(target: Any, low: Any, high: Any) -> Any:
    """The share of a decade at which a misfit that rises from `low` to `high` is `target`.

    Above a level floor, the misfit grows about in proportion to l2.
    """
    return np.log10(1 + 9 * np.maximum(target - low, 0) / (high - np.minimum(low, target)))


def _expected_misfit(path: Path) -> float:
    """The fit whose misfit is as far above the least as the true distribution's is likely to be.

    It starts from the least misfit, so it also holds when that never reaches the noise.
    """
    allowed = cache(path.allowed)
    level = path.descend(allowed)
    return path.crossing(path[level].misfit + allowed(level), level)


def _discrepancy(path: Path) -> float:
    """The fit whose misfit is that of the noise, plus one standard deviation."""
    target = (path.points + math.sqrt(2 * path.points)) * path.noise(path[0].residuals) ** 2
    position = path.level(until=target)
    if path[position].misfit <= target:
        return path.crossing(target, position)
    path.notes.append(
        "The misfit never falls to the noise, so l2 was chosen where the misfit levels off."
    )
    level = path.level()
    return path.crossing(path[level].misfit + path.absorbable(level), level)


def _gcv(path: Path) -> float:
    """The least generalized cross-validation score, misfit / (points − degrees of freedom)²."""

    @cache
    def score(position: float) -> float:
        fit = path[position]
        freedom = path.system.freedom(fit.F, fit.residuals, fit.l2)
        return float(cross_validation(fit.misfit, path.points, freedom))

    position, margin = 0.0, 1 - LEVEL / path.points  # a gain of part of one degree of freedom
    for step in (-1, 1):
        while path.reaches(position + step) and score(position + step) < margin * score(position):
            position += step
    if not (path.reaches(position - 1) and path.reaches(position + 1)):
        return position
    return position + vertex(*(score(position + step) for step in (-1, 0, 1)))


def _l_curve(path: Path) -> float:
    """The sharpest corner of log roughness against log misfit, above where the misfit is level."""
    lowest = path.level()
    positions = [p for p in np.arange(lowest - 1, L_CURVE_TOP + 1).tolist() if path.reaches(p)]
    fits = [path[position] for position in positions]
    if len(fits) < 3 or not all(fit.misfit and fit.F.any() for fit in fits):
        return lowest
    roughness = path.system.smoothing.roughness
    curve = np.array([complex(math.log(f.misfit), math.log(roughness(f.F))) for f in fits])
    chords = np.diff(curve)
    bends = np.angle(chords[1:] * chords[:-1].conj())
    lengths = np.maximum(np.abs(curve[2:] - curve[:-2]), np.finfo(float).tiny)
    curvatures = bends / lengths
    best = int(curvatures.argmax())
    shift = vertex(*-curvatures[best - 1 : best + 2]) if 0 < best < curvatures.size - 1 else 0.0
    return positions[1 + best] + shift


RULES: dict[str, Callable[[Path], float]] = {
    "auto": _expected_misfit,
    "gcv": _gcv,
    "discrepancy": _discrepancy,
    "lcurve": _l_curve,
}
