import subprocess
import sys
from functools import reduce

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse as sp

from matfree_operators import Kronecker, Laplace, PylopsOperator, SubsampledDCT, adapt, from_matrix
from matfree_operators.algebra.compose import selected, transposed
from tests.operators.conformance import ALL, assert_conforms, black_box, real_entries

BLOCKS = {"squared", "gram_block"}


def dct_matrix(dims):
    return reduce(np.kron, [scipy.fft.dct(np.eye(n), axis=0, norm="ortho") for n in dims])


def assert_library_conforms(source, matrix, abilities):
    assert pylops.utils.dottest(source, rtol=1e-10)
    np.testing.assert_allclose(source.todense(), matrix, atol=1e-12)
    assert_conforms(adapt(source, "C"), matrix, abilities)


@pytest.mark.parametrize(
    ("shapes", "abilities"),
    [
        ([(3, 4)], ALL),
        ([(3, 5), (7, 4)], BLOCKS),
        ([(40, 2), (2, 30)], BLOCKS),
        ([(2, 30), (40, 2)], BLOCKS),
        ([(2, 3), (3, 2), (1, 4)], {"squared"}),
        ([(5, 4), (3, 6), (4, 5)], {"squared"}),
        ([(2, 2)] * 7, {"squared"}),
    ],
)
def test_kronecker_of_dense_factors(rng, shapes, abilities):
    factors = [rng.standard_normal(shape) for shape in shapes]
    source, matrix = Kronecker(*factors), reduce(np.kron, factors)
    assert (source.dimsd, source.dims) == tuple(zip(*shapes, strict=True))
    assert_library_conforms(source, matrix, abilities)
    assert_conforms(transposed(source.operator), matrix.T, abilities)


@pytest.mark.parametrize(("form", "abilities"), [(sp.csr_array, {"squared"}), (black_box, ())])
@pytest.mark.parametrize("shapes", [[(2, 9), (8, 3)], [(8, 3), (2, 9)]])
def test_kronecker_of_other_factors(rng, form, abilities, shapes):
    first, second = (rng.standard_normal(shape) for shape in shapes)
    assert_library_conforms(Kronecker(form(first), second), np.kron(first, second), abilities)


def test_ten_factors_are_never_multiplied_out(rng):
    factors, lines = rng.standard_normal((10, 4, 4)), rng.standard_normal((10, 4))
    found = Kronecker(*factors).matvec(reduce(np.kron, lines))
    expected = reduce(np.kron, [factor @ x for factor, x in zip(factors, lines, strict=True)])
    assert np.linalg.norm(found - expected) <= 1e-12 * np.linalg.norm(expected)


@pytest.mark.parametrize("rows", [[0, 1, 2, 8, 9, 16], [9, 1, 9], list(range(0, 48, 7))])
@pytest.mark.parametrize("columns", [None, [0, 3, 5]])
def test_part_of_a_kronecker_product_keeps_its_abilities(rng, rows, columns):
    first, second = rng.standard_normal((6, 4)), rng.standard_normal((8, 5))
    part = selected(Kronecker(first, second).operator, rows, columns)
    assert_conforms(part, np.kron(first, second)[rows][:, columns or slice(None)], BLOCKS)


def test_a_corner_of_a_kronecker_product_is_cheaper(rng):
    whole = Kronecker(*rng.standard_normal((2, 300, 50))).operator
    assert selected(whole, [0, 1, 300, 301], None).work < whole.work / 5


@pytest.mark.parametrize("dims", [(1,), (16,), (15,), (4, 7), (3, 2, 4)])
def test_subsampled_dct(rng, dims):
    matrix = dct_matrix(dims)
    rows = np.r_[0, rng.integers(len(matrix), size=len(matrix))]
    source = SubsampledDCT(dims, rows)
    assert source.dims == dims
    assert_library_conforms(source, matrix[rows], BLOCKS)
    assert_conforms(selected(source.operator, [1, 0], [0]), matrix[rows[[1, 0]], :1], BLOCKS)


def test_a_mask_selects_coefficients(rng):
    mask = rng.random((4, 5)) < 0.5
    assert_library_conforms(SubsampledDCT((4, 5), mask), dct_matrix((4, 5))[mask.ravel()], BLOCKS)


def test_sums_of_squares_stay_positive():
    squared = SubsampledDCT(99, np.arange(99)).operator.squared()
    assert (squared.matvec(np.eye(99)[49]) > 0).all()  # half of this column is zero


def test_laplace_in_one_and_two_dimensions():
    times, rates = np.linspace(0, 2, 6), np.geomspace(0.1, 1e4, 5)
    kernel, matrix = Laplace(times, rates), np.exp(-np.outer(times, rates))
    assert_conforms(adapt(kernel, "C"), np.where(matrix < 1e-150, 0, matrix), ALL)
    assert_library_conforms(Kronecker(kernel, kernel), np.kron(matrix, matrix), BLOCKS)


def test_complex_and_single_precision_vectors(rng):
    source, matrix = SubsampledDCT(8, [1, 4, 6]), dct_matrix([8])[[1, 4, 6]]
    for x in (rng.standard_normal(16).view(complex), np.arange(8, dtype="f4"), np.arange(8)):
        np.testing.assert_allclose(source @ x, matrix @ x, atol=1e-12)
    op = adapt(source, "C", complex_domain=True)
    assert_conforms(op, real_entries(matrix, True, True), {"squared"})


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: Kronecker(), ValueError, "at least one factor"),
        (lambda: Kronecker(np.eye(2), [[1j]]), TypeError, "factor 1 must be real"),
        (lambda: Kronecker([[np.nan]]), ValueError, "factor 0 must have no NaN"),
        (lambda: SubsampledDCT(0, []), ValueError, "dims"),
        (lambda: SubsampledDCT(4.5, [1]), ValueError, "dims"),
        (lambda: SubsampledDCT(4, [1, 4]), ValueError, "0 to 3, but one is 4"),
        (lambda: SubsampledDCT(4, [0.5]), TypeError, "whole numbers"),
        (lambda: SubsampledDCT(4, [True]), ValueError, r"shape \(1,\)"),
        (lambda: Laplace([0, -1], [1]), ValueError, r"times\[1\] is -1"),
        (lambda: Laplace([0], [np.nan]), ValueError, r"rates\[0\] is nan"),
        (lambda: Laplace([[0]], [1]), TypeError, "times must be a vector"),
        (lambda: PylopsOperator(from_matrix(np.eye(4)), dims=(3,)), ValueError, "do not fit"),
    ],
)
def test_bad_arguments_are_named(build, error, words):
    with pytest.raises(error, match=words):
        build()


def test_pylops_is_not_imported_until_it_is_needed():
    code = "import sys, matfree_operators as m; m.adapt([[1]], 'A'); print('pylops' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
