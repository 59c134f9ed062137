"""Σ w |x| for complex x, as second-order cones with Nesterov–Todd scaling."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.newton.rotated import Frame
from matfree_ipm.terms.barriers.absolute import central_point, smaller_part
from matfree_ipm.terms.barriers.barrier import Barrier, Lengths, PairStep
from matfree_operators.base import Indices, Matrix, Vector

_J = np.array([[1.0], [-1.0], [-1.0]])


class Modulus(Barrier):
    """Each column of t is (τ, Re x, Im x) with τ ≥ |x|, and of z is (w, −Re u, −Im u).

    The Hessian has a 2 × 2 block for each unknown. It is given as a diagonal in `frame`, which the
    barrier turns to the blocks' eigenvectors. Aims are right-hand sides of dt + W² dz = centring.
    """

    def __init__(self, index: Indices, weights: Vector, frame: Frame) -> None:
        self.index, self.weights, self._frame = index, weights, frame
        self._parts = np.stack((2 * index, 2 * index + 1))

    @property
    def degree(self) -> int:
        return 2 * self.index.size

    def move_inside(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        x, pull = _complex(v[self._parts]), -_complex(gradient[self._parts])
        v[self._parts] = _pair(central_point(x, pull, self.weights, mu, margin))

    def centre(self, v: Vector, gradient: Vector, mu: float, margin: float) -> None:
        x = v[self._parts]
        size = np.hypot(*x)
        height = size + 2 * smaller_part(size, self.weights, mu)
        self.t = np.vstack((height, x))
        self.z = self.weights / height * _J * self.t

    def add_gradient(self, gradient: Vector) -> None:
        gradient[self._parts] -= self.z[1:]

    def add_curvature(self, H: Vector) -> None:
        t_size, z_size = np.sqrt(_det(self.t)), np.sqrt(_det(self.z))
        t, z = self.t / t_size, self.z / z_size
        self._point = (t + _J * z) / np.sqrt(2 + 2 * (t * z).sum(0))
        self._eta = np.sqrt(t_size / z_size)
        self._scaled = self._eta * _boost(self._point, self.z)
        tilt = _complex(self._point[1:])
        self._axes = np.where(tilt == 0, 1, np.sign(tilt))
        self._curvature = np.stack((1 / (1 + 2 * np.abs(tilt) ** 2), np.ones(tilt.size)))
        self._curvature /= self._eta**2
        self._frame.axes[self.index] = self._axes
        H[self._parts] += self._curvature

    def centring(self, target: float, predictor: PairStep | None) -> Vector:
        centring = 2 * target * _J * self.z / _det(self.z) - self.t
        if predictor is not None:
            dt, dz = _boost(_J * self._point, predictor.dt), _boost(self._point, predictor.dz)
            centring -= self._eta * _boost(self._point, _divide(_multiply(dt, dz), self._scaled))
        return centring

    def add_rhs(self, centring: Vector, rhs: Vector) -> None:
        rhs[self._parts] += self._hessian_times(centring[1:])

    def recover(self, centring: Vector, dv: Vector) -> tuple[PairStep, Lengths]:
        dx = dv[self._parts]
        dz = self._hessian_times(centring[1:] - dx)
        rise = centring[0] - 2 * self._eta**2 * self._point[0] * (self._point[1:] * dz).sum(0)
        pair_step = PairStep(np.vstack((rise, dx)), np.vstack((np.zeros(rise.size), dz)))
        return pair_step, Lengths(
            _longest_step(self.t, pair_step.dt), _longest_step(self.z, pair_step.dz)
        )

    def complementarity(
        self, pair_step: PairStep | None = None, lengths: Lengths | None = None
    ) -> float:
        if pair_step is None or lengths is None:
            return float((self.t * self.z).sum())
        t, z = self.t + lengths.primal * pair_step.dt, self.z + lengths.dual * pair_step.dz
        return float((t * z).sum())

    def fix_active(self, v: Vector, gradient: Vector, ratio: float) -> Indices:
        zero = self.t[0] < ratio * (self.weights - np.hypot(*self.z[1:]))
        v[self._parts[:, zero]] = 0.0
        gradient[self._parts] += self.weights * _pair(np.sign(_complex(v[self._parts])))
        return self._parts[:, zero].ravel()

    def _hessian_times(self, pair: Matrix) -> Matrix:
        in_frame = self._curvature * _pair(_complex(pair) * self._axes.conj())
        return _pair(_complex(in_frame) * self._axes)


def _complex(pair: Matrix) -> Any:
    return pair[0] + 1j * pair[1]


def _pair(numbers: Any) -> Matrix:
    return np.stack((numbers.real, numbers.imag))


def _det(a: Matrix) -> Vector:
    """a₀² − |a₁|², kept positive where rounding has reached the boundary."""
    size = np.hypot(a[1], a[2])
    return np.maximum(a[0] - size, np.finfo(float).eps * a[0]) * (a[0] + size)


def _boost(w: Matrix, a: Matrix) -> Matrix:
    """The symmetric map of the cone onto itself that takes (1, 0, 0) to w, where det w = 1."""
    inner = (w[1:] * a[1:]).sum(0)
    return np.vstack((w[0] * a[0] + inner, a[1:] + (a[0] + inner / (1 + w[0])) * w[1:]))


def _multiply(a: Matrix, b: Matrix) -> Matrix:
    """The Jordan product."""
    return np.vstack(((a * b).sum(0), a[0] * b[1:] + b[0] * a[1:]))


def _divide(product: Matrix, a: Matrix) -> Matrix:
    """The b whose Jordan product with a is given."""
    head = (_J * a * product).sum(0) / _det(a)
    return np.vstack((head, (product[1:] - head * a[1:]) / a[0]))


def _longest_step(a: Matrix, da: Matrix) -> float:
    size = np.sqrt(_det(a))
    relative = _boost(_J * a / size, da) / size
    return 1 / float((np.hypot(relative[1], relative[2]) - relative[0]).max(initial=1e-30))
