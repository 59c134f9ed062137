import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from matfree_operators import adapt, from_matrix
from matfree_operators.algebra.compose import (
    diagonal,
    hstack,
    scaled,
    selected,
    transposed,
    vstack,
    zero,
)
from tests.operators.conformance import ALL, assert_conforms, black_box


def leaf(rng, m, n, opaque):
    matrix = rng.standard_normal((m, n))
    if opaque and rng.random() < 0.5:
        return adapt(black_box(matrix), "A"), matrix
    if m == n and rng.random() < 0.5:
        return diagonal(np.diag(matrix)), np.diag(np.diag(matrix))
    if rng.random() < 0.2:
        return zero(m, n), 0 * matrix
    return adapt(sp.csr_array(matrix) if rng.random() < 0.5 else matrix, "A"), matrix


def tree(rng, m, n, depth, opaque):
    """A random composition of the given shape, and its entries."""
    if not depth:
        return leaf(rng, m, n, opaque)

    def child(rows, columns):
        return tree(rng, rows, columns, depth - 1, opaque)

    def scale(size):
        return None if rng.random() < 0.3 else rng.integers(-2, 3, size) / 1.5

    def indices(size):
        if rng.random() < 0.3:
            return None, size
        chosen = rng.integers(size + 2, size=size)
        return np.sort(chosen) if rng.random() < 0.6 else chosen, size + 2

    match rng.integers(5):
        case 0:
            op, matrix = child(n, m)
            return transposed(op), matrix.T
        case 1:
            (op, matrix), rows, columns = child(m, n), scale(m), scale(n)
            matrix = matrix if rows is None else rows[:, None] * matrix
            return scaled(op, rows, columns), matrix if columns is None else matrix * columns
        case 2:
            (rows, height), (columns, width) = indices(m), indices(n)
            op, matrix = child(height, width)
            matrix = matrix if rows is None else matrix[rows]
            return selected(op, rows, columns), matrix if columns is None else matrix[:, columns]
        case 3:
            cut = int(rng.integers(m + 1))
            ops, matrices = zip(child(cut, n), child(m - cut, n), strict=True)
            return vstack(ops), np.vstack(matrices)
    cut = int(rng.integers(n + 1))
    ops, matrices = zip(child(m, cut), child(m, n - cut), strict=True)
    return hstack(ops), np.hstack(matrices)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(0, 6), st.booleans())
def test_any_composition_matches_its_entries(seed, m, n, opaque):
    op, matrix = tree(np.random.default_rng(seed), m, n, 3, opaque)
    assert_conforms(op, matrix, () if opaque else ALL)


def test_nothing_is_wrapped_needlessly(rng):
    op = from_matrix(rng.standard_normal((3, 4)))
    assert vstack([op]) is vstack([zero(0, 4), op]) is hstack([op, zero(3, 0)]) is op
    assert scaled(op, None, None) is selected(op, np.arange(3), None) is op


def test_few_columns_of_a_stored_matrix_cost_less_and_still_count(rng):
    adapter = adapt(rng.standard_normal((300, 400)), "A")
    part = transposed(selected(scaled(adapter, None, rng.random(400)), None, np.arange(10)))
    part.gram(np.ones(300))(np.ones(10))
    assert part.work < adapter.work / 5
    assert adapter.products == 2


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="shapes"):
        vstack([zero(1, 2), zero(1, 3)])
    with pytest.raises(IndexError, match="0 to 1"):
        selected(zero(2, 2), np.array([2]), None)
