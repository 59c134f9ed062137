"""Denoise a shaded image with total generalized variation (Bredies, Kunisch and Pock 2010).

Total variation turns slopes into stairs. Here a second block of unknowns, w, takes up the slopes.
"""

import numpy as np
import pylops
from _frame import finish, images, options

import matfree_ipm as mf
from matfree_ipm.terms import L21, TV

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 16 if arguments.small else 96
down, across = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
truth = 0.5 + np.where(np.hypot(down, across) < 0.6, 0.7 * across, -0.45 * across)
noisy = truth + 0.05 * rng.standard_normal(truth.shape)

x = mf.Unknowns(u=truth.shape, w=(2, *truth.shape))
slope = pylops.Gradient(truth.shape, kind="forward") @ x.u - x.w
terms = [L21(0.06, slope, axes=0), TV(0.12, x.shapes["w"], op=x.w, axes=(1, 2))]
result = mf.least_squares(x.u, noisy, terms=terms, tol=1e-4)
found = x.split(result.x)["u"]

stairs = mf.least_squares(
    pylops.Identity(truth.shape), noisy, terms=[TV(0.06, truth.shape)], tol=1e-4
)

figure = images({"With noise": noisy, "Total variation": stairs.x, "Generalized variation": found})
finish(result, found, truth, figure, arguments.output)
