"""Signal-processing jobs, each with the methods that its users would otherwise run.

`JOBS[name](rng, size)` gives a `Job`. Each function says what its size counts, and has a default.
"""

from collections.abc import Callable

from experiments.jobs import fits, images, matrices, sounds
from experiments.jobs.job import Job

JOBS: dict[str, Callable[..., Job]] = {
    make.__name__: make
    for make in (
        images.colour_tv,
        images.generalized_variation,
        images.impulse_noise,
        images.super_resolution,
        images.photon_counts,
        images.wavelet_deblurring,
        sounds.declipping,
        sounds.group_lasso,
        matrices.low_rank_plus_sparse,
        matrices.matrix_completion,
        fits.unmixing,
        fits.logistic_regression,
        fits.bounded_sources,
    )
}
