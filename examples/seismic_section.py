"""Blocky impedance from a post-stack section, with a smooth model for the low frequencies."""

import numpy as np
import pylops
from _frame import finish, images, options
from scipy.ndimage import gaussian_filter

import matfree_ipm as mf
from matfree_ipm.terms import L2, TV

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 48 if arguments.small else 192

# The logarithm of the impedance, in folded layers with one fault.
time, trace = np.indices((size, size))
depth = time + size / 25 * (1 + np.sin(6 * trace / size) + 2 * (trace > 0.5 * size + time / 4))
truth = 0.2 + 0.3 * depth / size + 0.4 * rng.random(size)[(depth // 13).astype(int)]
background = gaussian_filter(truth, 12)

wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 20)[0]
modelling = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, size, spatdims=size)
d = modelling @ truth + 0.01 * rng.standard_normal(truth.shape)

terms = [TV(0.005, truth.shape), L2(0.003, target=background)]
result = mf.least_squares(modelling, d, terms=terms, tol=1e-4)

figure = images({"Truth": truth, "Section": 0.5 + 2 * d, "Inverted with TV": result.x})
finish(result, result.x, truth, figure, arguments.output)
