"""Operators that turn out to be sparse."""

import numpy as np
import pytest
import scipy.sparse as sp

import matfree_ipm as mf
from experiments.black_box import products_only
from matfree_ipm.precondition.sparse_reading import SparseReading
from matfree_operators.foreign.adapters import adapt
from tests import planted


def read(matrix, products=np.inf, room=np.inf):
    op = adapt(products_only(matrix), "A")
    op.products, reading = 0, SparseReading(op, 1e-13, room, planted.budget())
    reading.advance(products)
    assert op.products <= min(reading.products, products)
    return reading


@pytest.mark.parametrize("shape", [(1500, 4000), (4000, 1500), (2000, 2000), (5, 900)])
def test_every_entry_is_read_in_any_units(shape, rng):
    A = sp.random_array(shape, density=4 / max(shape), rng=rng, format="lil")
    A[0], A[:, 7] = rng.uniform(1, 2, shape[1]), 1.0
    A = (
        sp.csr_array(A)
        * 10 ** rng.uniform(-3, 3, (shape[0], 1))
        * 10 ** rng.uniform(-1, 1, shape[1])
    )
    reading = read(A := sp.csr_array(A))
    assert reading.matrix.nnz == A.nnz and reading.products < 400
    assert (abs(reading.matrix - A) * A.power(-1.0)).max() < 1e-8


def test_reading_keeps_to_its_products_and_its_room(rng):
    A = sp.random_array((1500, 2000), density=0.003, rng=rng, format="csr")
    assert read(A, room=20 * A.nnz).matrix is None
    assert (reading := read(A, products=40)).matrix is None
    assert reading.advance(400) and abs(reading.matrix - A).max() < 1e-12


@pytest.mark.parametrize("dense_columns", [600, 120])
def test_a_dense_operator_is_given_up_at_once(dense_columns, rng):
    reading = read(np.hstack([rng.random((600, dense_columns)), np.eye(600)]))
    assert reading.matrix is None and reading.products <= 6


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
def test_it_is_solved_as_if_stored_once_krylov_steps_have_cost_as_much(network, with_q, capsys):
    if with_q:
        network["Q"] = sp.csr_array(1e-3 * network["A"].T @ network["A"])
    planted.assert_optimal(network, result := planted.solve(network, "products", verbose=True))
    lines = [it for it in capsys.readouterr().err.splitlines() if "is sparse" in it]
    assert len(lines) == 1 + with_q and f"{network['A'].nnz:,} entries" in lines[0]
    spent = sum(int(it.split(" with ")[1].split()[0]) for it in lines)
    assert result.linear_solver == "direct" and spent <= 2 * result.krylov_iterations


@pytest.mark.parametrize(
    "settings", [{"read_sparse": False}, {"linear_solver": "minres"}, {"memory_limit": 2e6}]
)
def test_it_can_be_turned_off(network, settings, capsys):
    result = planted.solve(network, "products", verbose=True, max_iter=12, **settings)
    assert result.krylov_iterations > 400 and "sparse" not in capsys.readouterr().err


def test_a_checkpoint_of_the_stored_form_resumes(network, tmp_path):
    whole = planted.solve(network, "products")
    planted.solve(network, "products", checkpoint=tmp_path / "state", max_iter=whole.iterations - 2)
    planted.assert_optimal(
        network, planted.solve(network, "products", checkpoint=tmp_path / "state")
    )


def test_the_claim_rests_on_the_users_products(network, monkeypatch):
    advance = SparseReading.advance

    def misread(self, products):
        if (ended := advance(self, products)) and self.matrix is not None:
            self.matrix.data[::7] *= 1.01
        return ended

    monkeypatch.setattr(SparseReading, "advance", misread)
    assert planted.solve(network, "products", max_iter=60).status == mf.Status.ITERATION_LIMIT
