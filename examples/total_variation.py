"""Deblur an image under a total-variation penalty and bounds on its values."""

import numpy as np
import pylops
from _frame import finish, images, options, phantom

import matfree_ipm as mf

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 24 if arguments.small else 192
truth = phantom(size)

bell = np.exp(-0.5 * (np.arange(-6, 7) / (size / 72)) ** 2)
spread = np.outer(bell, bell) / bell.sum() ** 2
blur = pylops.signalprocessing.Convolve2D(truth.shape, spread, offset=(6, 6))
d = blur @ truth + 0.02 * rng.standard_normal(truth.shape)

result = mf.least_squares(
    blur, d, terms=[mf.terms.TV(0.003, truth.shape)], lower=0, upper=1, tol=1e-4
)

figure = images({"Truth": truth, "Blurred, with noise": d, "Total variation": result.x})
finish(result, result.x, truth, figure, arguments.output)
