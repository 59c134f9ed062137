"""Solves for the scripts of these tests."""

import numpy as np
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_operators.stored.arrays import THREADED_ENTRIES


def threaded_lasso(seed):
    """Large enough for the threaded kernels. Returns the objective."""
    rng, size = np.random.default_rng(seed), 2 * THREADED_ENTRIES
    entries = rng.standard_normal(size), (rng.integers(4000, size=size), np.arange(size) // 100)
    result = mf.least_squares(sp.csr_array(entries), rng.standard_normal(4000), l1=15, tol=1e-4)
    assert result.status == "optimal"
    return result.objective


def small_lp(seed=0, **settings):
    rng = np.random.default_rng(seed)
    A = rng.random((5, 12))
    result = mf.solve(mf.Problem(c=rng.random(12), A=A, b=A.sum(axis=1), lower=0), **settings)
    assert result.status == "optimal"
    return result.objective


def vertex(seed):
    return small_lp(seed, basis=True)
