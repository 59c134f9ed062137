"""Fit a surface to scattered samples by support-vector regression: a QP with a dense Q."""

import numpy as np
from _frame import finish, options, panels
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

import matfree_ipm as mf

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
n = 400 if arguments.small else 4000

points = rng.uniform(-1, 1, (n, 2))
truth = np.sinc(2.5 * np.linalg.norm(points, axis=1))
samples = truth + 0.08 * rng.standard_normal(n)
kernel = np.exp(-6 * cdist(points, points, "sqeuclidean"))

# The dual has a multiplier for each side of each sample's tube, which is 0.1 wide.
signs = np.repeat([1.0, -1.0], n)


def surface(multipliers: np.ndarray) -> np.ndarray:
    return kernel @ (multipliers[:n] - multipliers[n:])


Q = LinearOperator((2 * n, 2 * n), matvec=lambda a: signs * np.tile(surface(a), 2), dtype=float)
problem = mf.Problem(
    c=0.05 - signs * np.tile(samples, 2), Q=Q, A=signs[None], b=0, lower=0, upper=1
)
result = mf.solve(problem)
fitted = surface(result.x) - result.y[0]

axes = panels(1, 3)
for panel, (title, values) in zip(
    axes, {"Samples": samples, "Fit": fitted, "Truth": truth}.items(), strict=True
):
    panel.scatter(*points.T, c=values, s=14, vmin=-0.4, vmax=1)
    panel.set(title=title, xticks=[], yticks=[], aspect="equal")
finish(result, fitted, truth, axes[0].figure, arguments.output)
