"""A few numbers that tell one model from another."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.model.composite import Composite
from matfree_ipm.model.standard import Model
from matfree_operators.base import Matrix, Vector


class OtherProblem(ValueError):
    """A file holds the state of another problem."""


def fingerprint(model: Model) -> Matrix:
    """For each vector, and one product of each operator: its length, its size and a mix of it.

    The first twelve lines and their order are those of format 1.
    """
    probe, penalty, fits = _mixer(model.c.size), model.penalty, model.fits[:1]
    C, d = fits[0].unweighted if fits else (None, None)
    parts: list[Any] = [model.c, model.lower, model.upper, model.row_lower, model.row_upper]
    parts += [d, penalty.l1, penalty.l2, np.array([model.offset])]
    parts += [op and op.matvec(probe) for op in (model.A, C, model.Q and model.Q.op)]
    if penalty.smooth:
        parts.append(penalty.smooth.subgradient(np.clip(probe + 1, model.lower, model.upper)))
    for it in model.terms:
        if not fits or it is not fits[0]:
            parts += [it.target, it.op.matvec(probe), it.scales, *_behaviour(it)]
    return np.array([line(part) for part in parts])


def agree(saved: Matrix | None, found: Matrix, epsilon: float) -> bool:
    """Up to the rounding of another machine or thread count."""
    if saved is None or saved.shape != found.shape or (saved[:, 0] != found[:, 0]).any():
        return False
    return bool((np.abs(saved - found)[:, 1:] <= max(1e-10, 100 * epsilon) * found[:, 1:2]).all())


def _behaviour(it: Composite) -> list[Vector]:
    """The term's own numbers show in its subgradients and in its conjugate."""
    term, probe = it.term, it.for_term(_mixer(it.target.size))
    slopes = (it.for_rows(term.subgradient(term.into_domain(size * probe))) for size in (1, 1e6))
    return [*slopes, np.array([term.conjugate(term.into_dual_domain(probe))])]


def line(part: Vector | None) -> tuple[float, Any, Any]:
    part = np.empty(0) if part is None else part
    finite, mixer = np.isfinite(part), _mixer(part.size)
    entries = np.arcsinh(np.where(finite, part, 0.0))  # so that a bound of 1e12 hides no other
    return part.size + mixer[~finite].round(3).sum(), np.linalg.norm(entries), entries @ mixer


def _mixer(size: int) -> Vector:
    """Irregular numbers in (−1/2, 1/2) that no library's release can change (Knuth's hash)."""
    index = np.arange(1, size + 1, dtype=np.uint64)
    return (index * index * np.uint64(2_654_435_761) % np.uint64(2**32)) / 2**32 - 0.5
