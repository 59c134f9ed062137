"""Generated problems min ‖Cx − d‖²/2 + weight TV(x), on square pictures, with ‖C‖ = 1."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, svds

from experiments.config import Options, choose


class Scene(NamedTuple):
    C: LinearOperator
    data: Any
    truth: Any
    weight: float
    isotropic: bool
    is_identity: bool = False

    def lengths(self, differences: Any) -> Any:
        """What TV sums, from the two differences at each point."""
        sizes = np.abs(differences)
        return np.hypot(*sizes) if self.isotropic else sizes

    def objective(self, x: Any) -> float:
        misfit = np.linalg.norm(self.C.matvec(x.ravel()) - self.data)
        variation = self.lengths(forward(x.reshape(self.truth.shape))).sum()
        return float(misfit**2 / 2 + self.weight * variation)

    def dual_bound(self, multipliers: Any) -> float:
        """From those of the misfit and of the differences, end to end. They must be feasible."""
        v, u = np.split(multipliers.view(self.data.dtype), [self.data.size])
        u = u.reshape(2, *self.truth.shape)
        imbalance = np.abs(self.C.rmatvec(v) + backward(u).ravel()).max()
        if max(imbalance, self.lengths(u).max() - self.weight) > 1e-10 * self.weight:
            raise ValueError("the multipliers are not dual feasible")
        return -float(np.vdot(v, v / 2 + self.data).real)


def forward(x: Any) -> Any:
    """The differences down and across, with zeros at the far edges."""
    out = np.zeros_like(x, shape=(2, *x.shape))
    np.subtract(x[1:], x[:-1], out=out[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=out[1, :, :-1])
    return out


def backward(u: Any) -> Any:
    """The adjoint of `forward`, for a u with those zeros."""
    out = np.negative(u[0] + u[1])
    out[1:] += u[0, :-1]
    out[:, 1:] += u[1, :, :-1]
    return out


def generate(options: Options) -> Scene:
    rng, side = np.random.default_rng(options["seed"]), options["side"]
    C = choose(OPERATORS, options["operator"], "operator")(side, rng)
    truth, noise = dead_leaves(side, rng), rng.standard_normal(C.shape[0])
    if C.dtype.kind == "c":
        truth = truth * np.exp(2j * np.arange(side) / side)[:, None]
        noise = noise + 1j * rng.standard_normal(noise.size)
    data = C.matvec(truth.ravel()) + options["noise"] * noise
    is_identity = options["operator"] == "identity"
    return Scene(C, data, truth, options["weight"], options["isotropic"], is_identity)


def dead_leaves(side: int, rng: np.random.Generator) -> Any:
    """Overlapping discs of all sizes (the dead-leaves model), with shading and a fine texture."""
    (v, u), picture = np.indices((side, side)) / side, np.full((side, side), 0.5)
    for radius in np.geomspace(0.4, 0.015, 120):
        (y, x, grey), slope = rng.random(3), rng.normal(0, 0.3)
        disc = np.hypot(v - y, u - x) < radius
        picture[disc] = grey + slope * (u[disc] - x)
    texture = ndimage.gaussian_filter(rng.standard_normal(picture.shape), 1.5)
    return ndimage.gaussian_filter(np.clip(picture, 0, 1), 0.5) + 0.1 * texture


def _identity(side: int, rng: np.random.Generator) -> LinearOperator:
    return LinearOperator((side**2, side**2), np.copy, np.copy, dtype=float)


def blur(side: int, rng: np.random.Generator) -> LinearOperator:
    """Gaussian and periodic, two pixels wide."""
    gains = ndimage.fourier_gaussian(np.ones((side, side // 2 + 1)), 2.0, n=side)

    def smear(x: Any) -> Any:
        return fft.irfft2(fft.rfft2(x.reshape(side, side)) * gains, (side, side)).ravel()

    return LinearOperator((side**2, side**2), smear, smear, dtype=float)


def _fourier(side: int, rng: np.random.Generator) -> LinearOperator:
    """A quarter of the coefficients, with the low ones favoured."""
    frequencies = fft.fftfreq(side)
    radius = np.hypot(frequencies[:, None], frequencies).ravel()
    kept = np.argsort(rng.exponential(size=side**2) * (radius + 0.02) ** 2)[: side**2 // 4]

    def sample(x: Any) -> Any:
        return fft.fft2(x.reshape(side, side), norm="ortho").take(kept)

    def spread(y: Any) -> Any:
        spectrum = np.zeros((side, side), complex)
        spectrum.put(kept, y)
        return fft.ifft2(spectrum, norm="ortho", overwrite_x=True).ravel()

    return LinearOperator((kept.size, side**2), sample, spread, dtype=complex)


def _projections(side: int, rng: np.random.Generator, views: int = 40) -> LinearOperator:
    """Parallel beams. Each pixel is shared between the two nearest detectors."""
    angles, detectors = np.pi * np.arange(views) / views, 3 * side // 2 + 2
    centres = np.indices((side, side)).reshape(2, -1) - side / 2
    share, near = np.modf(np.c_[np.sin(angles), np.cos(angles)] @ centres + 0.75 * side)
    rows = (near.astype(int) + detectors * np.arange(views)[:, None]).ravel()
    at = np.r_[rows, rows + 1], np.tile(np.arange(side**2), 2 * views)
    entries = np.r_[1 - share.ravel(), share.ravel()]
    matrix = sp.csr_array((entries, at), shape=(views * detectors, side**2))
    matrix /= svds(matrix, 1, return_singular_vectors=False, rng=rng)[0]
    return LinearOperator(matrix.shape, matrix.dot, matrix.T.tocsr().dot, dtype=float)


OPERATORS = {"identity": _identity, "blur": blur, "fourier": _fourier, "beams": _projections}
