"""What every Operator must do, checked against its entries."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from matfree_operators.algebra.compose import transposed

ALL = frozenset({"squared", "gram_block", "stored"})


def black_box(matrix):
    adjoint = matrix.conj().T
    return LinearOperator(matrix.shape, matrix.__matmul__, adjoint.__matmul__, dtype=matrix.dtype)


def real_entries(matrix, complex_domain, complex_range):
    """A complex matrix as the real one that acts on interleaved vectors."""
    whole = np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
    return whole[:: 1 if complex_range else 2, :: 1 if complex_domain else 2]


def assert_conforms(op, matrix, abilities=frozenset(), tolerance=1e-11):
    """Both `op` and its transpose match `matrix`, and `op` has at least the named abilities."""
    assert _abilities(op, matrix, tolerance) >= set(abilities)
    assert _abilities(transposed(op), matrix.T, tolerance) >= set(abilities) - {"gram_block"}


def _abilities(op, matrix, tolerance):
    rng = np.random.default_rng(1)
    m, n = matrix.shape

    def check(product, argument, expected):
        kept = argument.copy()
        for _ in range(2):  # the first result is ours to overwrite
            found = product(argument)
            assert found.dtype == np.float64
            assert found.shape == expected.shape
            scale = np.abs(expected).max(initial=0)
            np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)
            found[...] = np.nan
            np.testing.assert_array_equal(argument, kept)

    x, y, theta = rng.standard_normal(n), rng.standard_normal(m), rng.uniform(0.1, 2, n)
    X, Y = rng.standard_normal((n, 3)), rng.standard_normal((m, 3))
    gram = matrix * theta @ matrix.T
    assert op.shape == (m, n)
    assert op.work > 0
    check(op.matvec, x, matrix @ x)
    check(op.rmatvec, y, matrix.T @ y)
    check(op.matmat, X, matrix @ X)
    check(op.rmatmat, Y, matrix.T @ Y)
    check(op.gram(theta), y, gram @ y)

    found = set()
    if (squared := op.squared()) is not None:
        found.add("squared")
        check(squared.matvec, x, matrix**2 @ x)
        check(squared.rmatvec, y, y @ matrix**2)
    if op.gram_block_work(m, 3) is None:
        assert op.gram_block(theta, np.arange(m), np.arange(m)) is None
    else:
        found.add("gram_block")
        some, few = rng.permutation(m)[: m // 2], rng.integers(max(m, 1), size=min(m, 3))
        for rows, columns in ((np.arange(m), few), (some, some), (few, some), (some[:0], few)):
            expected = gram[np.ix_(rows, columns)]
            check(lambda t, r=rows, c=columns: op.gram_block(t, r, c), theta, expected)
    if (stored := op.stored()) is not None:
        found.add("stored")
        assert isinstance(stored, np.ndarray | sp.csr_array)
        np.testing.assert_allclose(stored.toarray() if sp.issparse(stored) else stored, matrix)
    return found
