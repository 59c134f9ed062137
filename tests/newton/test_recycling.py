import numpy as np

from matfree_ipm.newton.recycling import KEPT, Recycler
from tests.planted import budget


def test_a_solution_in_the_span_of_the_latest_ones_is_found(rng):
    root, solutions = rng.standard_normal((40, 40)), rng.standard_normal((KEPT + 3, 40))
    M, recycler = root @ root.T + np.eye(40), Recycler(budget())
    for solution in solutions:
        recycler.keep(solution, steps=500)
        x = solution + 1e-3 * solution
        np.testing.assert_allclose(recycler.project(M.dot, M @ x), x, atol=1e-9)
    M, x = M + np.diag(rng.random(40)), rng.standard_normal(KEPT) @ solutions[-KEPT:]
    recycler.new_matrix()
    np.testing.assert_allclose(recycler.project(M.dot, M @ x), x, atol=1e-9)


def test_short_solves_keep_nothing(rng):
    recycler = Recycler(budget())
    recycler.keep(rng.random(5), steps=500)
    recycler.keep(rng.random(5), steps=2)
    assert not recycler
