"""Each compiled loop against the NumPy expression that it stands for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from matfree_operators.stored import dense_kernels, sparse_kernels

JOBS = 1, 3, 15  # of the most, some have no lines


@pytest.fixture
def case(rng):
    """Eleven lines, so that the dense loop has two groups of four and a remainder."""
    lines = rng.standard_normal((11, 7)) * (rng.random((11, 7)) < 0.5)
    lines[3] = 0
    return lines, rng.random(11), rng.standard_normal(7)


def compressed(lines):
    matrix = sp.csr_array(lines)
    return matrix.indptr.astype("u4"), matrix.indices.astype("u4"), matrix.data


def test_dense_squares(case):
    (lines, theta, v), dots, sums = case, np.empty(11), np.ones(7)
    dense_kernels.squared_dots(lines, v, dots)
    dense_kernels.add_squared_lines(lines, theta, sums)
    assert_allclose(dots, lines**2 @ v)
    assert_allclose(sums, 1 + theta @ lines**2)


@pytest.mark.parametrize("jobs", JOBS)
@pytest.mark.parametrize("square", [False, True])
def test_sparse_dots(case, square, jobs):
    (lines, _, v), out = case, np.full(11, np.nan)
    lines[[0, -1]] = 0
    sparse_kernels.line_dots(jobs, *compressed(lines), v, square, out)
    assert_allclose(out, lines ** (1 + square) @ v)


@pytest.mark.parametrize("jobs", JOBS)
@pytest.mark.parametrize("kernels", [dense_kernels, sparse_kernels])
def test_fused_gram(case, kernels, jobs):
    (lines, theta, v), parts = case, np.zeros((jobs, 7))
    matrix = [lines] if kernels is dense_kernels else compressed(lines)
    kernels.add_grams(jobs, *matrix, theta, v, parts)
    assert_allclose(parts.sum(axis=0), lines.T @ (theta * (lines @ v)))


def test_gram_columns(case):
    (lines, theta, _), out = case, np.empty((2, 3))
    rows, columns, scratch = np.array([6, 0, 2]), np.array([2, 5]), np.full(7, np.nan)
    forms = compressed(lines.T), compressed(lines)
    sparse_kernels.gram_columns(*forms, theta, rows, columns, scratch, out)
    assert_allclose(out.T, (lines.T * theta @ lines)[np.ix_(rows, columns)])
