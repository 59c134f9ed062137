"""What the problems of a stack share, as small dense arrays, and whether reading that pays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.standard import Model
from matfree_ipm.model.structure import ProblemStructure
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.verify.sizes import PROBE_SEED, ROUNDINGS
from matfree_operators.base import BLAS3_WORK, DOUBLE, GEMV_WORK, Matrix, Operator, Product, Vector

# A solve of its own takes about this much work in Python, and so many products.
SOLVE_WORK, SOLVE_PRODUCTS = 3e7, 300
# Of the active-set method, for each unknown times the square of the most that can be free.
STEP_WORK = 0.25
MOST_UNKNOWNS = 2000  # with the rows of A: beyond them it never pays
COLUMN_PRODUCTS = 10  # for the steps of a column and its certificate


class Shared(NamedTuple):
    """Of a `Model` whose terms are all quadratic. C holds their operators, one above another.

    C is kept transposed. Q has no rows if there is none.
    """

    Ct: Matrix
    Q: Matrix
    A: Matrix
    c: Vector
    l1: Vector
    l2: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    offset: float
    is_nonnegative: bool
    is_fit: bool
    is_regression: bool


class Points(NamedTuple):
    """A row for each problem. y holds the multipliers of A, and u those of the quadratic terms."""

    x: Matrix
    y: Matrix
    u: Matrix


class Cost(NamedTuple):
    """The work and the bytes of reading and factoring, and those of each column after that."""

    setup_work: float
    column_work: float
    setup_bytes: float
    column_bytes: float


def suits(it: ProblemStructure) -> bool:
    """Whether this is a small quadratic program, with at most the kinks of a real l1."""
    others = it.has_nonquadratic_terms or it.has_separable or (it.is_complex and it.has_l1)
    return 0 < it.columns <= MOST_UNKNOWNS - it.rows and not others


def cost_of(model: Model, own_weights: bool, jobs: int) -> Cost:
    """With `own_weights`, each column has a Gram matrix of its own."""
    (k, n), m = model.A.shape, sum(it.target.size for it in model.terms)
    size, entries = n + k, (m + k + n * (model.Q is not None)) * n
    is_singular = model.Q is None and model.penalty.l2 is None
    free = min(size, m + 2 * k) if is_singular else size
    steps = STEP_WORK * size * free * (free + min(k, n) ** 2)
    gram_work, gram_bytes = BLAS3_WORK * m * n * n, 8 * (m * n + 4 * (size + k) ** 2)
    return Cost(
        setup_work=sum(min(op.shape) * op.work for op in _operators(model)) + gram_work,
        column_work=steps + COLUMN_PRODUCTS * GEMV_WORK * entries + own_weights * gram_work,
        setup_bytes=8 * (3 * entries + jobs * ((size + k) ** 2 + 8 * m)) + gram_bytes,
        column_bytes=8 * 6 * (m + size) + own_weights * gram_bytes,
    )


def pays(model: Model, cost: Cost, count: int) -> bool:
    """Whether so many columns take less work together than each alone."""
    alone = SOLVE_WORK
    for op in _operators(model):  # the factors of a dense matrix cost a product for each line
        alone += op.work * (SOLVE_PRODUCTS + min(op.shape) * isinstance(op.stored(), np.ndarray))
    return cost.setup_work / count + cost.column_work < alone


def read(model: Model, budget: Budget) -> Shared | None:
    """None if the entries of an operator do not repeat its products to rounding."""
    n, structure, matrices = model.c.size, model.structure, []
    for op in _operators(model):
        if (matrix := _entries(op, budget)) is None:
            return None
        matrices.append(matrix)
    A, Q = matrices.pop(0), matrices.pop() if model.Q else np.empty((0, n))
    if model.Q and model.Q.test_read:
        model.Q.test_read(sp.csr_array(Q))
    l1, l2 = (np.zeros(n) if it is None else it for it in (model.penalty.l1, model.penalty.l2))
    vectors = model.c, l1, l2, model.lower, model.upper, model.row_lower, model.row_upper
    arrays = np.vstack(matrices).T, Q, A, *vectors
    flags = structure.is_nonnegative, structure.is_fit, structure.is_regression
    return Shared._make([*(np.array(it, order="C") for it in arrays), model.offset, *flags])


def _operators(model: Model) -> list[Operator]:
    return [model.A, *(it.op for it in (*model.terms, model.Q) if it)]


def _entries(op: Operator, budget: Budget) -> Matrix | None:
    """From products along the shorter side. One more product each way tests them."""
    m, n = op.shape
    if (stored := op.stored()) is not None:
        return np.asarray(stored.toarray() if sp.issparse(stored) else stored)
    if not m:
        return np.empty((0, n))
    lines = []
    for unit in np.eye(min(m, n)):
        budget.check_time()
        lines.append(op.matvec(unit) if n <= m else op.rmatvec(unit))
    matrix = np.array(lines).T if n <= m else np.array(lines)
    is_exact = _repeats(op.matvec, matrix) and _repeats(op.rmatvec, matrix.T)
    return matrix if is_exact else None


def _repeats(product: Product, entries: Matrix) -> bool:
    v: Any = np.random.default_rng(PROBE_SEED).standard_normal(entries.shape[1])
    rounding = ROUNDINGS * DOUBLE * np.linalg.norm(np.abs(entries) @ np.abs(v))
    return bool(np.linalg.norm(product(v) - entries @ v) <= rounding)
