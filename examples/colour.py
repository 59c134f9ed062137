"""Denoise a colour picture with a total variation whose channels share their edges."""

import numpy as np
import pylops
from _frame import finish, images, options, phantom

import matfree_ipm as mf

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 24 if arguments.small else 96
_, regions = np.unique(phantom(size), return_inverse=True)
palette = np.array([[1, 2, 4], [9, 8, 2], [3, 6, 6], [8, 3, 3], [9, 9, 8]]) / 10
truth = palette[regions.reshape(size, size)]
noisy = truth + 0.1 * rng.standard_normal(truth.shape)

# The last axis is left out of `axes`, so it holds the channels.
variation = mf.terms.TV(0.2, truth.shape, axes=(0, 1))
result = mf.least_squares(
    pylops.Identity(truth.shape), noisy, terms=[variation], lower=0, upper=1, tol=1e-4
)

figure = images({"Truth": truth, "With noise": noisy.clip(0, 1), "Colour TV": result.x})
finish(result, result.x, truth, figure, arguments.output)
