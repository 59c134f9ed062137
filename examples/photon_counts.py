"""Deblur a picture of a few photons a pixel, by their Poisson likelihood and total variation."""

import numpy as np
from _frame import finish, images, options, phantom
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.terms import TV, Poisson

arguments = options(__doc__, __file__)
size = 48 if arguments.small else 256
truth, photons, background = phantom(size), 8.0, 0.2


def expose(x: np.ndarray) -> np.ndarray:
    """The mean counts. It is its own adjoint."""
    return photons * gaussian_filter(x.reshape(size, size), size / 128).ravel()


camera = LinearOperator((size**2, size**2), expose, expose, dtype=float)
counts = np.random.default_rng(0).poisson(expose(truth) + background)

problem = mf.Problem(terms=[Poisson(camera, counts, background), TV(2.5, truth.shape)], lower=0)
result = mf.solve(problem, tol=1e-4)

found, seen = result.x.reshape(truth.shape), counts.reshape(truth.shape) / photons
figure = images({"Truth": truth, "Counts": seen, "Poisson and TV": found})
finish(result, found, truth, figure, arguments.output)
