"""A Q that is not symmetric or not convex is refused, and rounding is not held against one."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from experiments.black_box import products_only
from matfree_ipm.driver.state.black_boxes import as_stored
from matfree_ipm.prepare import convexity
from tests import planted

FORMS = {"dense": np.asarray, "sparse": sp.csr_array, "products": products_only}
in_every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def check(Q, **keywords):
    planted.model_of(Q=Q, lower=-1, upper=1, **keywords)


def with_spectrum(rng, values):
    basis = np.linalg.qr(rng.standard_normal((len(values),) * 2))[0]
    return basis * values @ basis.T


def waves(size, dip):
    """Its least eigenvalue is −dip times its largest."""
    least = 2 - 2 * np.cos(np.pi / (size + 1))
    bands = [-1.0, 2 - least - 4 * dip, -1.0]
    return sp.diags_array(bands, offsets=[-1, 0, 1], shape=(size, size), format="csr")


def kernel(rng, width):
    points = rng.random(150)
    return np.exp(-(((points[:, None] - points) / width) ** 2))


def centred(matrix):
    matrix = matrix - matrix.mean(axis=0)
    return matrix - matrix.mean(axis=1, keepdims=True)


def projector(rng):
    X = rng.standard_normal((80, 30))
    return np.eye(80) - X @ np.linalg.solve(X.T @ X, X.T)


CONVEX = {
    "singular": lambda rng: (root := rng.standard_normal((5, 200))).T @ root,
    "weighted": lambda rng: ((root := rng.random((3000, 40))).T * rng.random(3000)) @ root,
    "covariance": lambda rng: np.cov(rng.standard_normal((120, 20)) + 100),
    "inverse": lambda rng: np.linalg.inv(with_spectrum(rng, np.geomspace(1e-7, 1, 60))),
    "kernel": lambda rng: kernel(rng, 0.5),
    "centred kernel": lambda rng: centred(kernel(rng, 1.0)),
    "projector": projector,
    "ones": lambda rng: np.ones((300, 300)),
    "empty rows": lambda rng: np.pad(np.ones((3, 3)), 2),
    "one huge eigenvalue": lambda rng: with_spectrum(rng, np.r_[1e12, np.ones(20), np.zeros(20)]),
}


@in_every_form
@pytest.mark.parametrize("decades", [0, 5])
@pytest.mark.parametrize("name", CONVEX)
def test_rounding_is_allowed_for_in_any_units(rng, name, decades, form):
    Q = CONVEX[name](rng)
    units = 10 ** rng.uniform(-decades, decades, len(Q))
    check(form(Q * units * units[:, None]))
    check(form(-Q), maximize=True)


@pytest.mark.parametrize("name", ["singular", "weighted", "kernel"])
def test_single_precision_has_its_own_rounding(rng, name):
    Q = CONVEX[name](rng).astype(np.float32)
    check(Q)
    check(LinearOperator(Q.shape, lambda v: Q @ v.astype(np.float32), dtype=np.float32))


def test_rows_that_hold_only_the_noise_of_a_transform_are_no_proof(rng):
    mask = rng.random(256) < 0.5
    there_and_back = LinearOperator((256, 256), lambda v: np.fft.irfft(np.fft.rfft(v * mask)))
    check(there_and_back)


@in_every_form
@pytest.mark.parametrize("largest", [1, 1e4, 1e9])
@pytest.mark.parametrize("decades", [0, 4])
def test_one_large_eigenvalue_hides_no_negative_one(rng, largest, decades, form):
    Q = with_spectrum(rng, np.r_[largest, rng.random(98), -1e-2])
    units = 10 ** rng.uniform(-decades, decades, len(Q))
    with pytest.raises(ValueError, match="Q is not convex"):
        check(form(Q * units * units[:, None]))
    with pytest.raises(ValueError, match="Q is not concave"):
        check(form(-Q), maximize=True)


@in_every_form
def test_a_tiny_diagonal_entry_counts(form):
    with pytest.raises(ValueError, match="Q is not convex"):
        check(form(np.diag([1e16, -1])))


@pytest.mark.parametrize("size", [300, 30_000])
def test_a_stored_matrix_is_tested_to_rounding(size):
    check(waves(size, 0))
    with pytest.raises(ValueError, match="Q is not convex"):
        check(waves(size, 1e-10))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_complex_matrix_is_tested_too(rng, form):
    root = rng.standard_normal((4, 16)).view(complex)
    Q = root.conj().T @ root
    planted.model_of(Q=form(Q), domain="complex")
    with pytest.raises(ValueError, match="Q is not convex"):
        planted.model_of(Q=form(Q - 1e-8 * np.eye(8)), domain="complex")


@in_every_form
@pytest.mark.parametrize("large", [1e4, 1e8, 1e14])
def test_one_triangle_is_seen_beside_a_large_entry(large, form):
    with pytest.raises(ValueError, match="Q is not symmetric"):
        check(form(np.array([[large, 0, 0], [0, 2, 0.5], [0, 0, 2]])))


@pytest.mark.parametrize("rows", [0, 3])
@pytest.mark.parametrize("method", ["auto", "cg", "minres"])
def test_curvature_that_the_solve_meets_ends_it(rng, monkeypatch, method, rows):
    monkeypatch.setattr(convexity.Watched, "search", lambda self, steps: False)
    Q = with_spectrum(rng, np.r_[np.linspace(1, 2, 199), -1e-4])
    directions = np.linalg.eigh(Q)[1].T
    sums = {"A": directions[-rows:], "b": 0} if rows else {}
    problem = mf.Problem(c=directions.sum(axis=0), Q=products_only(Q), **sums)
    with pytest.raises(ValueError, match="Q is not convex"):
        mf.solve(problem, linear_solver=method)


def shuffled_waves(rng, dip, size=3000):
    """In an order that shows no band, so that a solve reads it as a sparse matrix."""
    order = rng.permutation(size)
    return waves(size, dip)[order][:, order]


def test_a_black_box_that_is_read_is_tested_as_if_it_were_stored(rng):
    """The bounds keep every iterate so short that none shows the negative curvature."""
    given = {"c": 1e-3 * rng.standard_normal(3000), "lower": -1, "upper": 1}
    convex = mf.solve(mf.Problem(Q=products_only(shuffled_waves(rng, 0.0)), **given))
    assert (convex.status, convex.linear_solver) == ("optimal", "direct")
    with pytest.raises(ValueError, match="Q is not convex"):
        mf.solve(mf.Problem(Q=products_only(shuffled_waves(rng, 1e-7)), **given))


@pytest.mark.parametrize("decades", [0, 4])
def test_so_is_one_that_is_read_after_a_stall(rng, decades):
    def read(dip):
        units = 10 ** rng.uniform(-decades, decades, 3000)
        Q = sp.csr_array(shuffled_waves(rng, dip) * units * units[:, None])
        return as_stored(planted.model_of(Q=products_only(Q), lower=-1, upper=1), planted.budget())

    assert read(0.0).Q.op.stored() is not None
    with pytest.raises(ValueError, match="Q is not convex"):
        read(1e-7)
