"""The scaling undoes the units of the columns, and nothing else."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from matfree_ipm.precondition.log_scaling import fit_logarithms


def scattered(rng, decades):
    A = sp.random_array((300, 400), density=0.03, rng=rng, format="csr")
    A.data = 10 ** rng.uniform(-decades, 0, A.nnz)
    return A


def test_units_are_found(rng):
    units = rng.uniform(-12, 12, 400)
    fit = fit_logarithms(sp.csr_array(scattered(rng, 0.3) * np.exp(units)), 20)
    assert fit.trust > 0.99 and np.std(fit.columns + units) < 0.2


def test_scatter_is_not_taken_for_units(rng):
    assert fit_logarithms(scattered(rng, 7), 20).trust < 0.15


def test_trust_has_no_jump(rng):
    A, units = scattered(rng, 3), rng.standard_normal(400)
    sizes = np.linspace(0, 4, 81)
    trust = [fit_logarithms(sp.csr_array(A * np.exp(it * units)), 20).trust for it in sizes]
    assert trust[0] < 0.15 and trust[-1] > 0.95 and np.abs(np.diff(trust)).max() < 0.08


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("length", [10, 40])
def test_the_tails_of_a_kernel_set_no_units(rng, form, length):
    A = np.exp(-(np.subtract.outer(*(np.linspace(0, length, k * length) for k in (3, 5))) ** 2))
    spikes = 1.0 * (np.arange(5 * length) % 17 == 8)
    result = mf.solve(mf.Problem(c=np.ones(spikes.size), A=form(A), b=A @ spikes, lower=0))
    assert result.status == "optimal" and result.iterations <= 20
