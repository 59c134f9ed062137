"""The settings that choose a preconditioner, seen through `solve`."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import matfree_ipm as mf
from experiments.black_box import products_only
from tests import planted


def top_rank(result):
    return max(record.rank for record in result.history)


@pytest.fixture
def smoothing(rng):
    """A Laplace kernel, whose singular values fall quickly."""
    C = np.exp(-np.outer(np.linspace(0.01, 5, 120), np.geomspace(0.1, 30, 150)))
    d = C @ rng.random(150) + 0.01 * rng.standard_normal(120)
    return mf.Problem(C=products_only(C), d=d, l2=1e-3, lower=0)


def test_pivots_save_steps_on_a_smoothing_kernel(smoothing):
    diagonal = mf.solve(smoothing, preconditioner="diagonal")
    partial = mf.solve(smoothing, preconditioner="partial_cholesky", rank=15)
    automatic = mf.solve(smoothing)
    assert partial.status == automatic.status == "optimal"
    assert top_rank(diagonal) == 0 < top_rank(partial) <= 15
    assert (
        max(partial.krylov_iterations, automatic.krylov_iterations) < diagonal.krylov_iterations / 2
    )


@pytest.mark.parametrize("rank", ["auto", 100])
def test_the_factor_stays_within_the_memory_limit(smoothing, rank):
    total = mf.memory.estimate(smoothing) + (limit := 8 * 120 * 30)
    result = mf.solve(smoothing, preconditioner="partial_cholesky", rank=rank, memory_limit=total)
    assert result.status == "optimal"
    assert 0 < top_rank(result) ** 2 * 8 <= limit


def test_a_rank_beyond_the_rows_is_harmless(rng):
    keywords = planted.plant(rng).keywords
    result = planted.solve(keywords, "products", preconditioner="partial_cholesky", rank=500)
    planted.assert_optimal(keywords, result)
    assert top_rank(result) <= keywords["A"].shape[0]


@pytest.mark.parametrize("wrap", [lambda inverse: inverse.dot, aslinearoperator])
def test_the_users_preconditioner_is_built_from_each_matrix(wrap, rng):
    def invert(matrix):
        return wrap(np.linalg.inv([matrix.matvec(e) for e in np.eye(matrix.shape[0])]))

    keywords = planted.plant(rng).keywords
    own, none = (planted.solve(keywords, preconditioner=kind) for kind in (invert, "none"))
    planted.assert_optimal(keywords, own)
    assert own.krylov_iterations < none.krylov_iterations / 2


@pytest.mark.parametrize(
    ("build", "complaint"),
    [(lambda matrix: None, "must return a function"), (lambda matrix: np.diff, "entries")],
)
def test_a_faulty_preconditioner_is_named(build, complaint, rng):
    with pytest.raises((TypeError, ValueError), match=f"preconditioner.*{complaint}"):
        planted.solve(planted.plant(rng).keywords, preconditioner=build)


@pytest.mark.parametrize("factor", [-1.0, 0.0, np.nan])
def test_a_preconditioner_that_is_not_positive_definite_is_refused(factor, rng):
    with pytest.raises(ValueError, match="preconditioner must be positive definite"):
        planted.solve(planted.plant(rng).keywords, preconditioner=lambda _: lambda r: factor * r)


def test_a_preconditioner_may_fail_on_single_vectors(rng):
    signs, keywords = iter([-1.0, -1.0]), planted.plant(rng).keywords
    result = planted.solve(keywords, preconditioner=lambda _: lambda r: next(signs, 1.0) * r)
    planted.assert_optimal(keywords, result)


def test_an_operator_is_not_taken_for_a_preconditioner(rng):
    keywords = planted.plant(rng).keywords
    fixed = aslinearoperator(np.eye(keywords["A"].shape[0]))
    with pytest.raises(TypeError, match="preconditioner must be a function"):
        planted.solve(keywords, preconditioner=fixed)
