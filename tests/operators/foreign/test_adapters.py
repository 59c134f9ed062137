from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from matfree_operators import OperatorError, adapt, describe, from_matrix
from matfree_operators.algebra.compose import selected
from tests.operators.conformance import ALL, assert_conforms, black_box, real_entries

SINGLE = np.finfo(np.float32).eps


def duck(matrix, **changes):
    products = {"matvec": lambda x: matrix @ x, "rmatvec": lambda y: matrix.conj().T @ y}
    return SimpleNamespace(**{"shape": matrix.shape, **products, **changes})


def matrix_mult(matrix):
    return pylops.MatrixMult(matrix, dtype=matrix.dtype)


@pytest.fixture
def matrix(rng):
    return rng.standard_normal((6, 4))


@pytest.mark.parametrize("form", [np.array, sp.csc_array, black_box, duck, matrix_mult])
@pytest.mark.parametrize("entries", [float, complex])
@pytest.mark.parametrize("complex_domain", [False, True])
@pytest.mark.parametrize("complex_range", [False, True])
def test_real_and_complex_sides(rng, matrix, form, entries, complex_domain, complex_range):
    if entries is complex:
        matrix = matrix + 1j * rng.standard_normal(matrix.shape)
    op = adapt(form(matrix), "C", complex_domain=complex_domain, complex_range=complex_range)
    assert op.complex_range == (complex_domain or complex_range or entries is complex)
    assert op.epsilon == np.finfo(float).eps
    abilities = ALL if form in (np.array, sp.csc_array) else ()
    assert_conforms(op, real_entries(matrix, complex_domain, op.complex_range), abilities)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "form", [list, np.matrix, np.float32, np.int8, sp.dok_array, from_matrix, np.object_]
)
def test_matrices_of_any_type(form):
    entries = [[100, 2, 0], [0, -3, 100]]
    assert_conforms(adapt(form(entries), "A"), np.array(entries, float), ALL)


@pytest.mark.parametrize("form", [np.array, duck])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0)])
def test_empty_shapes(form, shape):
    assert_conforms(adapt(form(np.zeros(shape)), "A"), np.zeros(shape), ALL)


def test_real_fft_is_linear_over_the_reals_only():
    fft = pylops.signalprocessing.FFT(8, real=True, dtype=float)
    entries = np.array([fft.matvec(e).view(float) for e in np.eye(8)]).T
    assert_conforms(adapt(fft, "C"), entries)
    assert_conforms(adapt(fft.H, "C", complex_domain=True), entries.T)


def test_a_real_operator_never_sees_complex_numbers():
    keep = pylops.Restriction(5, [0, 3])
    expected = real_entries(np.eye(5)[[0, 3]], True, True)
    assert_conforms(adapt(keep, "C", complex_domain=True), expected)


def test_reused_buffers_and_overwritten_inputs(matrix):
    def careless(entries):
        buffer = np.empty(len(entries))

        def product(x):
            np.dot(entries, x, out=buffer)
            x[:] = 0
            return buffer

        return product

    source = duck(matrix, matvec=careless(matrix), rmatvec=careless(matrix.T))
    assert_conforms(adapt(source, "A"), matrix)


def test_an_operator_that_returns_its_input():
    assert_conforms(adapt(duck(np.eye(3), matvec=lambda x: x, rmatvec=lambda y: y), "A"), np.eye(3))


def test_a_broadcasting_lambda_without_dtype():
    w = np.arange(1, 5, dtype=np.int8)
    assert_conforms(adapt(LinearOperator((4, 4), w.__mul__, w.__mul__), "A"), np.diag(w / 1))


@pytest.mark.parametrize("returned", [np.float32, np.float64])
def test_single_precision_is_noticed_even_when_hidden(matrix, returned):
    def rounded(entries):
        return lambda x: (np.float32(entries) @ np.float32(x)).astype(returned)

    op = adapt(duck(matrix, matvec=rounded(matrix), rmatvec=rounded(matrix.T)), "A")
    assert op.epsilon == SINGLE
    assert_conforms(op, matrix, tolerance=1e-5)


def test_compiled_code_gets_the_dtype_it_declares():
    def strict(x):
        return np.positive(x, dtype="f4", casting="no")

    op = adapt(duck(np.eye(3), matvec=strict, rmatvec=strict, dtype="f4"), "A")
    assert op.epsilon == SINGLE
    assert_conforms(op, np.eye(3), tolerance=1e-6)


@pytest.mark.parametrize("scale", [1e-19, 1, 1e11])
@pytest.mark.parametrize("factor", [2, -1, 1.001])
def test_the_adjoint_test_is_free_of_scale(matrix, scale, factor):
    matrix = scale * matrix
    assert adapt(duck(matrix), "C").products == 3
    with pytest.raises(ValueError, match="C fails the adjoint test"):
        adapt(duck(matrix, rmatvec=lambda y: factor * matrix.T @ y), "C")


def test_one_wrong_boundary_entry_in_many_is_found():
    def shifted(x):
        return np.r_[0, x[:-1]]

    source = SimpleNamespace(shape=(10**5,) * 2, matvec=shifted, rmatvec=lambda y: np.roll(y, -1))
    with pytest.raises(ValueError, match="adjoint"):
        adapt(source, "C")


@pytest.mark.parametrize("form", [np.array, sp.csr_array, lambda m: duck(m, rmatvec=None)])
def test_symmetry(rng, form):
    root = rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    Q = root @ root.conj().T
    assert_conforms(adapt(form(Q), "Q", symmetric=True), Q.real)
    op = adapt(form(Q), "Q", symmetric=True, complex_domain=True)
    assert_conforms(op, real_entries(Q, True, True))
    for wrong in (np.triu(Q.real), Q.real[:3]):
        with pytest.raises(ValueError, match="symmetric"):
            adapt(form(wrong), "Q", symmetric=True)


@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        (None, TypeError, "A must be a 2-D array"),
        (np.sin, TypeError, "matvec and rmatvec"),
        ([["a"]], TypeError, "numbers"),
        ([1, 2], ValueError, r"2-D.*\(2,\)"),
        ([[1, 2], [3]], ValueError, "differ in length"),
        (np.ma.masked_equal([[1, 2]], 2), ValueError, "masked"),
        ([[1, 2], [np.nan, 4]], ValueError, r"NaN.*A\[1, 0\]"),
        (sp.csc_array([[0, np.inf], [1, 0]]), ValueError, r"NaN.*A\[0, 1\] is inf"),
        (duck(np.eye(2), shape=(2, 2.5)), TypeError, "A.shape"),
        (duck(np.eye(2), rmatvec=None), TypeError, "no rmatvec"),
        (LinearOperator((2, 2), lambda x: x), TypeError, "no rmatvec"),
        (duck(np.eye(2), matvec=lambda x: x[:1]), ValueError, r"shape \(1,\).*2 entries"),
        (duck(np.eye(2), matvec=lambda x: None), ValueError, "array of numbers"),
        (duck(np.eye(2), matvec=lambda x: x + 5), ValueError, "not linear"),
        (duck(np.eye(2), rmatvec=lambda y: y * np.nan), ValueError, "A.rmatvec returned NaN"),
    ],
)
def test_bad_input_is_named(source, error, words):
    with pytest.raises(error, match=words):
        adapt(source, "A")


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (lambda x: 1 // 0, OperatorError, "C.matvec raised ZeroDivisionError"),
        (lambda x: x * [1, np.inf], OperatorError, "C.matvec returned NaN or infinity at index 1"),
        (lambda x: x[:1], OperatorError, "C.matvec returned shape"),
        (lambda x: 1j * x, OperatorError, "complex"),
        (lambda x: (_ for _ in ()).throw(KeyboardInterrupt), KeyboardInterrupt, None),
    ],
)
def test_a_failure_after_set_up(fault, error, words):
    behaviour = [lambda x: x]
    op = adapt(duck(np.eye(2), matvec=lambda x: behaviour[-1](x)), "C")
    behaviour.append(fault)
    for product in (op.matvec, op.gram(np.ones(2))):
        with pytest.raises(error, match=words) as caught:
            product(np.ones(2))
        assert getattr(caught.value, "result", None) is None


@pytest.mark.filterwarnings("error")
def test_the_operator_is_not_blamed_for_its_input():
    op = adapt(duck(np.eye(2), matvec=lambda x: x), "C")
    assert op.matvec(np.full(2, 1e200))[0] == 1e200
    assert np.isnan(op.matvec(np.full(2, np.nan))).all()


@pytest.mark.parametrize("complex_domain", [False, True])
def test_products_counts_every_call(matrix, complex_domain):
    calls = []
    source = duck(
        matrix,
        matvec=lambda x: calls.append(1) or matrix @ x,
        rmatvec=lambda y: calls.append(1) or y @ matrix,
    )
    op = adapt(source, "C", complex_domain=complex_domain, complex_range=True)
    entries = real_entries(matrix, complex_domain, True)
    assert_conforms(op, entries)
    for row in (0, 1):
        assert_conforms(selected(op, np.array([row]), None), entries[[row]])
    assert op.products == len(calls)


def test_layouts_need_no_product():
    keep = pylops.Restriction((4, 5), [0, 2], axis=0)
    assert describe(keep, "C") == ((10, 20), (2, 5), (4, 5))
    assert keep.matvec_count == 0
    assert describe([[1, 2, 3]], "C") == ((1, 3), (1,), (3,))
