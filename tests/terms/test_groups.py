import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import matfree_ipm as mf
from matfree_ipm.terms import L1, L21, TV

DIMS = 3, 4, 2


def differences(dims, axes):
    return np.vstack([pylops.FirstDerivative(dims, k, kind="forward").todense() for k in axes])


def points(dims, axes):
    """The label of each difference's point, in an order that hides any pattern."""
    place = np.ravel_multi_index(np.indices(dims)[[*axes]], [dims[k] for k in axes])
    return -np.tile(place.ravel(), len(axes))


@pytest.mark.parametrize(
    ("term", "regular"),
    [
        (TV(1, (3, 5, 4), axes=(-1, 1)), (6, 20, 1)),
        (TV(1, (5, 4, 3), axes=(0, 1)), (2, 20, 3)),
        (TV(1, (5, 3, 4), axes=(0, 2)), None),
        (TV(1, (5, 4), isotropic=False), None),
        (L21(1, pylops.Identity(DIMS), axes=(0, 2)), (3, 4, 2)),
        (L21(1, pylops.Identity(DIMS), axes=1), None),
        (L21(1, groups=np.tile([2, 5, 7], 2)), (2, 3, 1)),
        (L21(1, groups=np.repeat(["a", "b"], 3)), (1, 2, 3)),
        (L21(1, groups=[0, 0, 1, 1, 0, 1, 0, 1]), None),
        (L21(1, groups=[0, 1, 2, 0, 1]), None),
    ],
)
def test_regular_groups_are_seen_and_hold_no_labels(term, regular):
    assert term.regular == regular
    assert not regular or "labels" not in vars(term)


@pytest.mark.parametrize("shape", [(2, 700, 1), (2, 700, 3)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_regular_groups_behave_as_labelled_ones(rng, shape, unit):
    labels, weights = np.indices(shape)[1].ravel(), rng.random(shape[1]).round(1)
    fast, plain = L21(weights, groups=labels), L21(weights[::-1], groups=-labels)
    r = (rng.standard_normal(labels.size) + unit * rng.random(labels.size)) * (labels % 9 > 0)
    assert (fast.regular, plain.regular) == (shape, None)
    assert_allclose(fast.value(r), plain.value(r))
    assert_allclose(fast.prox(r, 3), plain.prox(r, 3), atol=1e-14)
    assert_allclose(fast.subgradient(r), plain.subgradient(r))
    assert_array_equal(fast.labels, labels)


@pytest.mark.parametrize(
    ("axes", "isotropic", "first_order"),
    [((0, 1), True, False), ((1, 2), True, True), ((0, 2), True, False), ((1,), False, True)],
)
def test_variation_along_some_axes(rng, axes, isotropic, first_order):
    d, weight = rng.random(24), rng.uniform(0.05, 0.2, [DIMS[k] for k in axes])
    D, labels = differences(DIMS, axes), points(DIMS, axes)
    each = weight.ravel()[-labels]
    spelt_out = L21(each, D, groups=labels) if isotropic else L1(each, D)
    found, expected = (
        mf.least_squares(np.eye(24), d, terms=[term], first_order=first_order)
        for term in (TV(weight, DIMS, isotropic, axes=axes), spelt_out)
    )
    assert found.status == "optimal"
    assert_allclose(found.objective, expected.objective, rtol=1e-5)


@pytest.mark.parametrize("kind", ["dense", "sparse", "products", "complex"])
def test_variation_of_an_operator(rng, kind):
    M, d = rng.standard_normal((12, 9)) * (1 + 2j if kind == "complex" else 1), rng.random(9)
    op = {"sparse": sp.csr_array(M), "products": sp.linalg.aslinearoperator(M)}.get(kind, M)
    spelt_out = L21(0.01, differences((3, 4), (0, 1)) @ M, groups=points((3, 4), (0, 1)))
    found, expected = (
        mf.least_squares(np.eye(9), d, terms=[term], domain="real")
        for term in (TV(0.01, (3, 4), op=op), spelt_out)
    )
    assert found.status == "optimal"
    assert_allclose(found.objective, expected.objective, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TV(1, (3, 4), axes=2), r"axes of TV include 2.*\(3, 4\)"),
        (lambda: TV(1, (3, 4), axes=(1, -1)), "none twice"),
        (lambda: TV(1, (3, 4), axes=0.5), "axes of TV must be a whole number"),
        (lambda: TV(1, (3, 4), op=np.eye(5)), "12 entries, but its op gives 5"),
        (lambda: TV(1, (3, 4), op=pylops.Identity((4, 3))), r"\(4, 3\), but TV has dims \(3, 4\)"),
        (lambda: TV(np.ones(DIMS), DIMS, axes=(0, 1)), r"along the axes \(0, 1\) needs .*\(3, 4\)"),
        (lambda: L21(1), "either groups"),
        (lambda: L21(1, axes=0), r"pylops.Identity\(shape\)"),
        (lambda: L21(1, np.eye(4), axes=1), r"shape \(4,\) has no such axis"),
        (lambda: L21(np.ones((2, 4)), pylops.Identity(DIMS), axes=0), r"needs shape \(4, 2\)"),
    ],
)
def test_errors_name_the_axis_or_shape(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
