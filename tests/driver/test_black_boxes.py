"""Operators that turn out to be sparse."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from experiments.black_box import products_only
from matfree_ipm.driver.state.black_boxes import as_stored
from matfree_ipm.precondition.reading import sparse_reading
from matfree_ipm.precondition.reading.sparse_reading import SparseReading
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_ipm.runtime.steering import steered
from matfree_operators.foreign.adapters import adapt
from tests import planted


def read(matrix, products=np.inf, room=np.inf):
    op = adapt(products_only(matrix), "A")
    op.products, reading = 0, SparseReading(op, 1e-13, room, planted.budget())
    reading.advance(products)
    assert op.products <= reading.products
    return reading


@pytest.mark.parametrize("shape", [(1500, 4000), (4000, 1500), (2000, 2000), (5, 900)])
@pytest.mark.parametrize(("decades", "products"), [(0, 250), (3, 250), (6, 1200)])
def test_every_entry_is_read_in_any_units(shape, decades, products, rng):
    """The widest units can need a second reading, whose cost varies much with the seed."""
    A = sp.random_array(shape, density=4 / max(shape), rng=rng, format="lil")
    A[0], A[:, 7] = rng.uniform(1, 2, shape[1]), 1.0
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in shape)
    reading = read(A := sp.csr_array(sp.csr_array(A) * rows[:, None] * columns))
    assert reading.matrix.nnz == A.nnz and reading.products < products
    assert (abs(reading.matrix - A) * A.power(-1.0)).max() < 1e-8


@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("error", [1e-5, 1e-9])
def test_an_entry_that_is_decoded_slightly_wrong_is_never_kept(decades, error, rng, monkeypatch):
    """Nothing leads back from the stored form, so each line must repeat fresh products."""
    decoded, errors = sparse_reading.decoded, iter([error] * 12)

    def slightly_wrong(*buckets):
        found = decoded(*buckets)
        found.values[:1] *= 1 + next(errors, 0.0)
        return found

    monkeypatch.setattr(sparse_reading, "decoded", slightly_wrong)
    A = sp.random_array((1500, 2000), density=0.003, rng=rng, format="csr")
    A.data += 1
    rows, columns = (10 ** rng.uniform(-decades, decades, size) for size in A.shape)
    A = sp.csr_array(A * rows[:, None] * columns)
    stored = as_stored(planted.model_of(A=products_only(A), b=0), planted.budget()).A.stored()
    assert next(errors, None) is None and stored.nnz == A.nnz
    assert (abs(stored - A) * abs(A).power(-1.0)).max() < error / 10


def test_whole_numbers_are_read_exactly(rng):
    """Presolve's reductions need that, to see that a row is forcing or a duplicate."""
    A = sp.random_array((1500, 2000), density=0.003, rng=rng, format="csr")
    A.data = rng.integers(1, 1000, A.nnz) * 1.0
    assert (read(A).matrix != A).nnz == 0


def test_the_rounding_of_a_transform_is_not_taken_for_entries():
    size, taps = 2048, np.fft.rfft([1.0, -2.0, 0.5], 2048)
    seen = np.arange(size) % 5 > 0  # the other rows are rounding alone

    def filtered(v, taps=taps):
        return np.fft.irfft(taps * np.fft.rfft(v))

    op = LinearOperator(
        (size, size),
        lambda x: filtered(x) - filtered(0.3 * x) / 0.3 * ~seen,
        lambda y: filtered(y * seen, taps.conj()),
        dtype=float,
    )
    reading = SparseReading(adapt(op, "A"), 1e-13, np.inf, planted.budget())
    assert reading.advance(400) and reading.matrix.nnz == 3 * seen.sum()


def test_many_long_columns_do_not_make_a_matrix_dense(rng):
    long = sp.random_array((3000, 400), density=0.1, rng=rng)
    A = sp.hstack([long, sp.eye_array(3000, 400)], format="csr")
    for seed in range(12):
        reading = SparseReading(adapt(products_only(A), "A"), 1e-13, np.inf, Budget(Space(seed)))
        assert not reading.advance(40)


def test_reading_keeps_to_its_products_and_its_room(rng):
    A = sp.random_array((1500, 2000), density=0.003, rng=rng, format="csr")
    assert read(A, room=20 * A.nnz).matrix is None
    assert (reading := read(A, products=40)).matrix is None
    assert reading.advance(400) and abs(reading.matrix - A).max() < 1e-12


@pytest.mark.parametrize(("dense_columns", "products"), [(600, 6), (120, 24)])
def test_a_dense_operator_is_given_up_at_once(dense_columns, products, rng):
    reading = read(np.hstack([rng.random((600, dense_columns)), np.eye(600)]))
    assert reading.matrix is None and reading.products <= products


def test_a_dense_block_that_no_sample_meets_does_not_fill_memory(rng):
    A = sp.block_diag([rng.random((2000, 2000)), sp.eye_array(30_000)], format="csr")
    reading = SparseReading(adapt(products_only(A), "A"), 1e-13, 1e7, planted.budget())
    tracemalloc.start()
    assert reading.advance(np.inf) and reading.matrix is None and reading.products > 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * A.nnz


@pytest.fixture
def network(rng):
    """A flow on a long grid, whose Krylov solves are slow."""
    along, across = (sp.eye_array(k - 1, k) - sp.eye_array(k - 1, k, k=1) for k in (150, 12))
    A = sp.vstack([sp.kron(along, sp.eye_array(12)), sp.kron(sp.eye_array(150), across)]).T.tocsr()
    A = A[rng.permutation(A.shape[0])]  # or it would be a band
    b, n = A @ rng.random(A.shape[1]), A.shape[1]
    sides = {"row_lower": b, "row_upper": b, "lower": np.zeros(n), "upper": np.ones(n)}
    return {"c": rng.standard_normal(n), "A": A, **sides}


@pytest.mark.parametrize("with_q", [False, True])
def test_it_is_read_and_factored_once_krylov_steps_are_many(network, with_q, capsys):
    if with_q:
        network["Q"] = sp.csr_array(1e-3 * network["A"].T @ network["A"])
    with steered(sparse_parts=False):  # or Q need not be read
        result = planted.solve(network, "products", verbose=True)
    planted.assert_optimal(network, result)
    lines = [it for it in capsys.readouterr().err.splitlines() if "is sparse" in it]
    assert len(lines) == 1 + with_q and f"{network['A'].nnz:,} entries" in lines[0]
    assert result.linear_solver == "direct" and result.products < min(network["A"].shape)


@pytest.mark.parametrize(
    "settings", [{"read_sparse": False}, {"linear_solver": "minres"}, {"memory_limit": 2.1e6}]
)
def test_it_can_be_turned_off(network, settings, capsys):
    result = planted.solve(network, "products", verbose=True, max_iter=12, **settings)
    assert result.krylov_iterations > 400 and "sparse" not in capsys.readouterr().err


@pytest.mark.parametrize("with_q", [False, True])
def test_units_of_any_size_lose_no_entry(network, with_q, rng, capsys):
    A = network["A"]
    rows, columns = (10 ** rng.uniform(-6, 6, size) for size in A.shape)
    keywords = {key: network[key] * rows for key in ("row_lower", "row_upper")}
    keywords |= {"A": sp.csr_array(A * rows[:, None] * columns), "c": network["c"] * columns}
    keywords |= {"lower": network["lower"], "upper": 1 / columns}
    if with_q:
        keywords["Q"] = sp.csr_array(1e-3 * (A * columns).T @ (A * columns))
    with steered(sparse_parts=False):
        result = planted.solve(keywords, "products", verbose=True)
    assert result.status == "optimal" and result.linear_solver == "direct"
    assert result.objective == pytest.approx(planted.solve(keywords).objective, rel=1e-5)
    assert f"its {A.nnz:,} entries" in capsys.readouterr().err


def test_a_ray_is_refined_with_the_entries_that_were_read(network):
    network["row_lower"] = network["row_upper"] = network["row_lower"] + 0.1
    result = planted.solve(network, "products")
    assert (result.status, result.linear_solver) == ("infeasible", "direct")
    assert result.products < 1500
    planted.assert_infeasible(network, result)


def test_a_checkpoint_of_the_stored_form_resumes(network, tmp_path):
    whole = planted.solve(network, "products")
    planted.solve(network, "products", checkpoint=tmp_path / "state", max_iter=whole.iterations - 2)
    planted.assert_optimal(
        network, planted.solve(network, "products", checkpoint=tmp_path / "state")
    )


def test_a_wrong_reading_costs_only_time(network, monkeypatch):
    advance = SparseReading.advance

    def misread(self, products):
        if (ended := advance(self, products)) and self.matrix is not None:
            self.matrix.data[::7] *= 1.5
        return ended

    monkeypatch.setattr(SparseReading, "advance", misread)
    planted.assert_optimal(network, planted.solve(network, "products"))
