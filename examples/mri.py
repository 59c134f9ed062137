"""A complex MR image from a fifth of its k-space, with sparse wavelets and total variation.

The wavelet transform needs PyWavelets.
"""

import numpy as np
import pylops
from _frame import finish, images, options, phantom

import matfree_ipm as mf
from matfree_ipm.terms import L1, TV

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 48 if arguments.small else 256
truth = phantom(size) * np.exp(1j * np.linspace(-1, 1, size))

# A scanner reads whole lines, and the central ones are always among them.
distance = np.abs(np.fft.fftfreq(size))
lines = np.argsort(rng.exponential(size=size) * distance**2)[: size // 5]
sample = pylops.Restriction(truth.shape, np.sort(lines), axis=0, dtype=complex)
scan = sample @ pylops.signalprocessing.FFT2D(truth.shape, engine="scipy")
d = scan @ truth + 0.01 * rng.standard_normal((lines.size, 2 * size)).view(complex)

wavelets = pylops.signalprocessing.DWT2D(truth.shape, wavelet="db2", level=3, dtype=complex)
terms = [TV(0.005, truth.shape), L1(0.001, wavelets)]
result = mf.least_squares(scan, d, terms=terms, domain="complex", tol=1e-4)

shown = {"Truth": truth, "Missing lines set to zero": scan.H @ d, "Wavelets and TV": result.x}
figure = images({title: np.abs(image) for title, image in shown.items()})
finish(result, result.x, truth, figure, arguments.output)
