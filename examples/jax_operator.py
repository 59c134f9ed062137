"""Undo a swirling blur that is written in JAX, with a weight that the data choose."""

import jax
import jax.numpy as jnp
import numpy as np
from _frame import finish, images, options, phantom
from jax.scipy.ndimage import map_coordinates

import matfree_ipm as mf

jax.config.update("jax_enable_x64", True)
arguments = options(__doc__, __file__)
rng = np.random.default_rng(0)
size = 16 if arguments.small else 48
truth = phantom(size)

centre = (size - 1) / 2
down, across = np.indices(truth.shape) - centre
turned = np.multiply.outer(np.exp(1j * np.linspace(-0.2, 0.2, 9)), down + 1j * across)


def swirl(image: jax.Array) -> jax.Array:
    """What a camera records if it turns about its axis during the exposure."""
    return map_coordinates(image, [centre + turned.real, centre + turned.imag], order=1).mean(0)


blur = mf.operators.from_function(swirl, jnp.zeros(truth.shape))  # JAX finds the adjoint
d = blur @ truth + 0.03 * rng.standard_normal(truth.shape)

weights = np.geomspace(0.2, 0.002, 3 if arguments.small else 5)
path = mf.regularization_path(
    blur, d, weights, term=lambda w: mf.terms.TV(w, truth.shape), tol=1e-3
)
best = path.best()  # by cross-validation, which needs neither the truth nor the noise level

figure = images(
    {
        "Blurred, with noise": d,
        f"Weight {weights[-1]:.2g}": path.x[-1],
        f"Chosen: {weights[best]:.2g}": path.x[best],
        f"Weight {weights[0]:.2g}": path.x[0],
    }
)
finish(path.results[best], path.x[best], truth, figure, arguments.output)
