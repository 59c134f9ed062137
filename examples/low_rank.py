"""Separate a film into a background of low rank and sparse moving objects (robust PCA)."""

import numpy as np
from _frame import finish, images, options, phantom

import matfree_ipm as mf
from matfree_ipm.terms import L1, Nuclear

arguments = options(__doc__, __file__)
size, frames = (12, 20) if arguments.small else (48, 40)

# A column for each frame: a scene under changing light, which a bright ball crosses.
down, across = np.indices((size, size)).reshape(2, -1, 1) / size
time = np.linspace(0, 1, frames)
scene = 0.2 + 0.5 * phantom(size).reshape(-1, 1)
truth = scene * (1 + 0.4 * (across - 0.5) * np.cos(7 * time))
film = np.where(np.hypot(down - 0.5 - 0.3 * np.sin(5 * time), across - time) < 0.08, 1.0, truth)

terms = [Nuclear(1, shape=film.shape), L1(1 / size, target=film.ravel())]
result = mf.solve(mf.Problem(terms=terms), tol=1e-4)
background = result.x.reshape(film.shape)

parts = {"One frame": film, "Low rank": background, "Sparse": abs(film - background)}
figure = images({title: it[:, frames // 2].reshape(size, size) for title, it in parts.items()})
finish(result, background, truth, figure, arguments.output)
