"""The factorizations against dense algebra, and the ordering against SuperLU's."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu

from matfree_ipm.precondition.factors.ldl import Analysis
from matfree_ipm.sparse import plan, supernodal
from matfree_ipm.sparse.ordering import OutOfEffort, best_ordering
from matfree_ipm.sparse.simplicial import SimplicialFactor
from matfree_operators.jit import limited_threads
from tests import planted


def grid(side):
    steps = sp.eye_array(side - 1, side) - sp.eye_array(side - 1, side, k=1)
    return sp.vstack([sp.kron(steps, sp.eye_array(side)), sp.kron(sp.eye_array(side), steps)]).T


PATTERNS = {
    "grid": lambda rng: grid(20),
    "filling in": lambda rng: sp.random_array((900, 1200), density=0.01, rng=rng),
    "forest": lambda rng: sp.random_array((300, 200), density=0.003, rng=rng),
    "dense column": lambda rng: sp.hstack([sp.eye_array(600), np.ones((600, 1))]),
    "dense row": lambda rng: sp.vstack([sp.eye_array(600), np.ones((1, 600))]),
    "dense": lambda rng: rng.standard_normal((150, 170)),
    "no entries": lambda rng: sp.csr_array((3, 4)),
    "no rows": lambda rng: sp.csr_array((0, 4)),
}


@pytest.fixture(autouse=True)
def small_pattern(request, monkeypatch):
    """Supernodes at any size, unless a test asks for the usual choice too."""
    if getattr(request, "param", "supernodal") == "supernodal":
        monkeypatch.setattr(plan, "SMALL_PATTERN", 0)


both = pytest.mark.parametrize("small_pattern", ["supernodal", "usual"], indirect=True)


def analysed(K, Q=None, normal=True):
    found = Analysis(K, Q, np.inf, normal & (np.arange(sum(K.shape)) < K.shape[1]))
    assert found.work(np.inf) < np.inf
    return found


def factored(analysis, diagonal):
    factor = analysis.plan.make_factor()
    factor.load(analysis.matrix.data)
    assert factor.factor(diagonal)
    return factor


def ordering_of(analysis):
    return best_ordering(analysis.graph, analysis.safe_pivots)


def signed(K, rng):
    return np.repeat([1.0, -1.0], K.shape[::-1]) * rng.uniform(0.5, 2, sum(K.shape))


@both
@pytest.mark.parametrize("normal", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_solves_again_and_again(pattern, normal, rng):
    K = PATTERNS[pattern](rng)
    analysis = analysed(K, normal=normal)
    factor, x = factored(analysis, signed(K, rng)), rng.standard_normal(sum(K.shape))
    diagonal = signed(K, rng)
    assert factor.factor(diagonal)
    assert_allclose(factor.solve(analysis.matrix @ x + diagonal * x), x, atol=1e-9)


@both
@pytest.mark.parametrize("seed", range(40))
def test_any_small_pattern_with_a_hessian(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 90, 2)
    K, R = (sp.random_array((k, n), density=0.3 * rng.random() ** 2, rng=rng) for k in (m, 9))
    Q, diagonal = R.T @ R, signed(K, rng)
    whole = sp.block_array([[Q, K.T], [K, None]]) + sp.diags_array(diagonal)
    factor, x = factored(analysed(K, Q), whole.diagonal()), rng.standard_normal(m + n)
    assert_allclose(factor.solve(whole @ x), x, atol=1e-9)


def test_threads_change_no_bit(rng, monkeypatch):
    K = PATTERNS["filling in"](rng)
    analysis, diagonal, b = analysed(K), signed(K, rng), rng.standard_normal(sum(K.shape))
    answers = []
    for jobs in (2, 3, 7):
        monkeypatch.setattr(supernodal, "threads", lambda jobs=jobs: jobs)
        with limited_threads(jobs):
            answers.append(factored(analysis, diagonal).solve(b))
    assert_array_equal(answers[1:], answers[:-1])


@pytest.mark.parametrize("pattern", ["grid", "filling in", "dense column", "dense row"])
def test_the_fill_is_that_of_a_real_factor_and_no_worse_than_minimum_degree(pattern, rng):
    K = PATTERNS[pattern](rng)
    analysis = analysed(K, normal=False)
    whole, order = (
        sp.csc_array(analysis.matrix + sp.diags_array(signed(K, rng))),
        ordering_of(analysis).order,
    )
    plain = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
    entries = ordering_of(analysis).counts.sum() + order.size
    assert entries == splu(whole[order][:, order], "NATURAL", **plain).L.nnz
    assert entries <= 1.1 * splu(whole, "MMD_AT_PLUS_A", **plain).L.nnz + order.size / 2


def test_the_memory_is_known_beforehand(rng):
    K = PATTERNS["filling in"](rng)
    analysis = analysed(K)
    factor = factored(analysis, signed(K, rng))
    taken = sum(it.nbytes for it in (factor._L, *factor._layout.supernodes))
    assert taken <= analysis.plan.nbytes <= 2 * taken
    assert Analysis(K, None, analysis.nbytes / 2).work(np.inf) == np.inf


def test_dense_columns_stay_out_of_the_normal_equations(rng):
    ordering = ordering_of(analysed(PATTERNS["dense column"](rng)))
    assert ordering.form == "the normal equations" and ordering.counts.max() == 1


def test_the_augmented_system_is_taken_where_it_is_far_cheaper(rng):
    """Each row is in two columns of 40 entries, and the few columns are a small separator."""
    rows = np.tile(np.arange(4000), 2)
    columns = np.r_[np.arange(4000) // 40, 100 + rng.permutation(4000) // 40]
    assert (
        analysed(sp.csr_array((np.ones(8000), (rows, columns)))).plan.form == "the augmented system"
    )


def test_the_ordering_keeps_to_its_effort(rng):
    analysis = analysed(PATTERNS["filling in"](rng))
    with pytest.raises(OutOfEffort):
        best_ordering(analysis.graph, analysis.safe_pivots, effort=1e3)


def test_a_row_that_depends_on_others_gets_a_pivot_of_the_right_sign(rng):
    K = rng.standard_normal((20, 60))
    K = np.vstack([K, rng.standard_normal((10, 20)) @ K])
    analysis, diagonal = analysed(K), np.repeat([1.0, -1e-30], [60, 30])
    factor = factored(analysis, diagonal)
    b = (whole := analysis.matrix + sp.diags_array(diagonal)) @ rng.standard_normal(90)
    assert (factor._pivots[60:] < 0).all()
    assert_allclose(whole @ factor.solve(b), b, atol=1e-6)


@both
def test_a_pivot_that_is_not_finite_is_reported(rng):
    K = grid(5)
    factor = factored(analysed(K), diagonal := signed(K, rng))
    diagonal[-1] = np.nan
    assert not factor.factor(diagonal)


@pytest.mark.parametrize("small_pattern", ["usual"], indirect=True)
def test_only_a_small_pattern_with_little_fill_goes_to_qdldl(rng):
    filling_in = sp.random_array((600, 900), density=0.01, rng=rng)
    factors = (analysed(K).plan.make_factor() for K in (grid(20), grid(80), filling_in))
    assert [isinstance(it, SimplicialFactor) for it in factors] == [True, False, False]


@pytest.mark.parametrize("mix", ["", "Q", "C l1", "Q C l1 l2"])
@pytest.mark.parametrize("seed", range(3))
def test_whole_solves_by_supernodes(mix, seed):
    keywords = planted.plant(np.random.default_rng(seed), mix.split()).keywords
    planted.assert_optimal(keywords, planted.solve(keywords, linear_solver="direct"))
