"""Form a real image from a third of its Fourier coefficients, with sparse wavelets.

The data are complex and the unknown is real. The wavelet transform needs PyWavelets.
"""

import numpy as np
import pylops
from _frame import finish, images, options, phantom

import matfree_ipm as mf

arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 32 if arguments.small else 128
truth = phantom(size)

# Low frequencies hold most of the energy, so they are sampled more densely.
frequency = np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2)).ravel()
chance = 1 / (0.02 + frequency) ** 1.5
kept = rng.choice(size**2, size**2 // 3, replace=False, p=chance / chance.sum())
sample = pylops.Restriction(size**2, kept, dtype=complex)
scan = sample @ pylops.signalprocessing.FFT2D(truth.shape)
noise = 0.003
d = scan.matvec(truth.ravel()) + noise * rng.standard_normal(2 * kept.size).view(complex)

wavelets = pylops.signalprocessing.DWT2D(truth.shape, wavelet="haar", level=3)
result = mf.least_squares(scan @ wavelets.H, d, l1=noise, domain="real")
image = wavelets.rmatvec(result.x.ravel()).reshape(truth.shape)

figure = images(
    {
        "Truth": truth,
        "Missing coefficients set to zero": scan.rmatvec(d).real.reshape(truth.shape),
        "Sparse in wavelets": image,
    }
)
finish(result, image, truth, figure, arguments.output)
