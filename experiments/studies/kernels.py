"""Each numba kernel beside plain NumPy or SciPy, on the same data."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from experiments.config import Config, Options, choose
from experiments.stopwatch import best_seconds
from experiments.studies.qap import stored_relaxation
from experiments.table import Row
from matfree_ipm.first_order.splitting.kernels import ascend_in_balls
from matfree_ipm.krylov.cg import descend
from matfree_ipm.krylov.minres import advance, orthogonalize
from matfree_ipm.krylov.task import Task
from matfree_ipm.newton.single_precision import SingleSolver
from matfree_ipm.precondition.diagonal import Diagonal
from matfree_ipm.precondition.heavy_columns import WithHeavyColumns
from matfree_ipm.precondition.normal_matrix import NormalMatrix
from matfree_ipm.precondition.partial_cholesky import OLD_BLOCK, update_schur
from matfree_ipm.precondition.sketch import PROBES
from matfree_ipm.qap.constraints import AdamsJohnson
from matfree_ipm.qap.triples import SecondLevel
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.space import Space
from matfree_ipm.terms.barriers.orthant import centring_rhs, longest_step
from matfree_operators import from_matrix
from matfree_operators.structured.block_diagonal import BlockDiagonal
from matfree_operators.structured.gradient import Gradient, differences

COLUMNS = ("kernel", "size", "ms", "beside", "its ms", "speed-up", "difference")
COLUMNS_PER_ROW, ENTRIES_PER_COLUMN = 8, 6
STEPS = 30


class Pair(NamedTuple):
    """Two functions of the same arrays, which they may overwrite."""

    name: str
    shape: tuple[int, ...]
    kernel: Callable[..., Any]
    plain: Callable[..., Any]
    arrays: tuple[Any, ...] = ()
    beside: str = "NumPy"
    same_result: bool = True
    calls: int = 1  # that one call of `kernel` stands for


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        for pair in choose(GROUPS, case, "case")(options, np.random.default_rng(options["seed"])):
            (ours, time), (theirs, plain_time) = (
                _measure(function, pair.arrays, options["repeats"])
                for function in (pair.kernel, pair.plain)
            )
            time /= pair.calls
            apart = np.abs(ours - theirs).max() / np.abs(theirs).max() if pair.same_result else None
            size = " × ".join(f"{length:,}" for length in pair.shape)
            cells = pair.name, size, time, pair.beside, plain_time, plain_time / time, apart
            yield dict(zip(COLUMNS, cells, strict=True))


def _measure(function: Callable[..., Any], arrays: Any, repeats: int) -> tuple[Any, float]:
    own = [array.copy() for array in arrays]
    return np.array(function(*own)), 1e3 * best_seconds(lambda: function(*own), repeats)


def _stored(A: Any, kind: str, rng: np.random.Generator) -> Iterator[Pair]:
    operator, transposed = from_matrix(A), A.T
    v, theta = (rng.random(length) for length in A.shape)
    gram, squared = operator.gram(theta), operator.squared()
    assert squared is not None
    beside = "SciPy" if sp.issparse(A) else "NumPy"
    for name, kernel, plain in (
        ("diag(A Θ A')", lambda: squared.matvec(theta), lambda: (A * A) @ theta),
        ("A Θ A' v", lambda: gram(v), lambda: A @ (theta * (transposed @ v))),
    ):
        yield Pair(f"{kind} {name}", A.shape, kernel, plain, beside=beside)


def _sparse(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    n = options["length"]
    m = n // COLUMNS_PER_ROW
    A = sp.random_array((m, n), density=ENTRIES_PER_COLUMN / m, format="csr", rng=rng)
    return _stored(A, "sparse", rng)


def _dense(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    m = options["dense_rows"]
    A = rng.standard_normal((m, COLUMNS_PER_ROW * m))
    yield from _stored(A, "row-major", rng)
    yield from _stored(np.asfortranarray(A), "column-major", rng)


def _schur(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    def plain(columns: Any, rows: Any, Z: Any, schur: Any) -> Any:
        if rows.size:
            Z -= columns.T @ rows
            return np.einsum("ij,ij->i", Z, Z, out=schur)
        return np.maximum(schur - np.einsum("ij,ij->j", columns, columns), 0, out=schur)

    def kernel(columns: Any, rows: Any, Z: Any, schur: Any) -> Any:
        update_schur(columns, rows, Z, schur)
        return schur

    m = options["length"] // COLUMNS_PER_ROW
    columns, schur = rng.random((OLD_BLOCK, m)) / 100, rng.random(m)
    for kind, probes in (("exact", 0), ("sketched", PROBES)):
        arrays = columns, rng.random((OLD_BLOCK, probes)), rng.random((m, probes)), schur
        yield Pair(f"Schur update, {kind}", columns.shape, kernel, plain, arrays)


def _vectors(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    def cg_step(alpha: float, p: Any, q: Any, x: Any, r: Any) -> Any:
        x += alpha * p
        r -= alpha * q
        return r @ r

    def lanczos(scale: float, a: float, b: float, u: Any, old: Any, new: Any, r: Any) -> Any:
        new *= scale
        new -= a * u + b * old
        return r @ new, new @ new

    def minres_step(v: Any, w: Any, old: Any, x: Any, u: Any, r: Any) -> Any:
        old *= 0.3
        old += 0.1 * v + 0.2 * w
        x += 0.4 * old
        r *= 0.5
        r += 0.6 * u
        return r @ r

    def fused_minres_step(v: Any, w: Any, old: Any, x: Any, u: Any, r: Any) -> Any:
        return advance((0.1, 0.2, 0.3), v, w, old, 0.4, x, 0.5, 0.6, u, r)

    def centring(target: float, t: Any, z: Any, dt: Any, dz: Any) -> Any:
        return target - t * z - dt * dz

    def fused_centring(target: float, t: Any, z: Any, dt: Any, dz: Any) -> Any:
        centring_rhs(target, t, z, dt, dz, out := np.empty(t.size))
        return out

    def ratio_test(t: Any, dt: Any) -> Any:
        return -1 / (dt / t).min()

    n = options["length"]
    vectors = rng.random(n), *rng.standard_normal((5, n))
    for name, kernel, plain, scalars, count in (
        ("CG step", descend, cg_step, (0.1,), 4),
        ("Lanczos step", orthogonalize, lanczos, (0.5, 0.2, 0.3), 4),
        ("MINRES step", fused_minres_step, minres_step, (), 6),
        ("corrector's target", fused_centring, centring, (0.1,), 4),
        ("step to the boundary", longest_step, ratio_test, (), 2),
    ):
        yield Pair(name, (n,), partial(kernel, *scalars), partial(plain, *scalars), vectors[:count])


def _pictures(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    for dims in options["grids"]:
        yield from _grid(Gradient(tuple(dims)), rng)


def _grid(op: Gradient, rng: np.random.Generator) -> Iterator[Pair]:
    """Each beside a copy that reads and writes as many bytes."""
    (m, n), weights = op.shape, np.ones(1)
    x, u, out = rng.standard_normal(n), rng.standard_normal(m), np.zeros(m)
    ascend = partial(ascend_in_balls, op.jobs, (m // n, n, 1), weights, (0.1, 1.0), x[:0], u, out)
    for name, kernel, entries in (
        ("gradient", partial(differences, op.jobs, op.grid, -1.0, x, out), n + m),
        ("divergence", partial(op.add_adjoint, u, out[:n]), m + 2 * n),
        ("shrinkage", ascend, 4 * m),
    ):
        copy = partial(np.copyto, *np.ones((2, entries // 2)))
        yield Pair(name, op.dims, kernel, copy, (), "a copy", False)


def _qap(options: Options, rng: np.random.Generator) -> Iterator[Pair]:
    for n in options["facilities"]:
        yield from _adams_johnson(n, rng)
    n = options["facilities_at_level_two"]
    yield from _in_single(SecondLevel(n), f"level 2, n = {n}", rng)


def _adams_johnson(n: int, rng: np.random.Generator) -> Iterator[Pair]:
    A = stored_relaxation(np.eye(n), np.eye(n)).A
    v, theta = (rng.random(length) for length in A.shape)
    fused, name = partial(AdamsJohnson(n).gram(theta), v), f"QAP A Θ A' v, n = {n}"
    yield Pair(name, A.shape, fused, lambda: A @ (theta * (A.T @ v)), beside="SciPy")
    yield Pair(name, A.shape, fused, lambda: theta @ theta, (), "one read of Θ by BLAS", False)
    yield from _in_single(AdamsJohnson(n), f"n = {n}", rng)


def _in_single(
    A: AdamsJohnson | SecondLevel, label: str, rng: np.random.Generator
) -> Iterator[Pair]:
    """The product, and a whole preconditioned Krylov step, as the mean of many."""
    (rows, columns), budget = A.shape, Budget(Space())
    v, theta = rng.random(rows), rng.random(columns)
    matrix = NormalMatrix(A, BlockDiagonal(theta), BlockDiagonal(np.full(rows, 1e-6)))
    built = WithHeavyColumns(A.heavy_columns(), Diagonal(budget), budget).build(matrix, 0.0)
    solver, task = SingleSolver.of(matrix, built), Task(np.copy, 0.0, STEPS, budget)
    assert solver is not None
    read = lambda: theta @ theta, (), "one read of Θ by BLAS", False
    product = partial(A.scaled_gram(theta, 1 / theta.max(), np.float32), v.astype(np.float32))
    yield Pair(f"QAP A Θ A' v in float32, {label}", A.shape, product, *read)
    steps = partial(solver.solve, v, 1.0, task)
    yield Pair(f"QAP Krylov step, {label}", A.shape, lambda: steps().x, *read, calls=STEPS)


GROUPS = {
    "sparse": _sparse,
    "dense": _dense,
    "schur": _schur,
    "vectors": _vectors,
    "pictures": _pictures,
    "qap": _qap,
}
