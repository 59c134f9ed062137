"""A randomized Nyström preconditioner made anew for each Newton matrix, as in Nys-IP-PMM.

See Chu, Santos and Udell (2024), and Frangella, Tropp and Udell (2023). Their shift is a multiple
of the identity, so the matrix is first scaled to make it so.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from experiments.black_box import Product


def preconditioner(rank: int, rng: np.random.Generator) -> Callable[[Any], Product]:
    def build(matrix: Any) -> Product:
        scale = 1 / np.sqrt(matrix.shift)
        tests = linalg.qr(rng.standard_normal((scale.size, rank)), mode="economic")[0]
        images = np.array([scale * matrix.matvec(scale * test) for test in tests.T]).T - tests
        nudge = np.finfo(float).eps * np.sqrt(scale.size) * (1 + linalg.norm(images))
        images += nudge * tests
        values, vectors = linalg.eigh(tests.T @ images)
        root = images @ (vectors / np.sqrt(np.maximum(values, nudge)))
        U, singular, _ = linalg.svd(root, full_matrices=False)
        eigenvalues = np.maximum(singular**2 - nudge, 0)
        change = (eigenvalues[-1] + 1) / (eigenvalues + 1) - 1

        def apply(r: Any) -> Any:
            r = scale * r
            return scale * (r + U @ (change * (r @ U)))

        return apply

    return build
