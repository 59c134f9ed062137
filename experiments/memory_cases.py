"""One problem of each kind that the memory estimate tells apart, with about n long vectors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

import matfree_ipm as mf
from experiments.black_box import products_only

KINDS = (
    *("lp", "square-lp", "box-l1", "inequalities", "qp", "entropy", "nnls", "lasso", "complex"),
    *("robust", "tv", "sparse-lp", "dense-lp", "dense-nnls"),
)


def problem(kind: str, n: int) -> mf.Problem:
    return mf.Problem(**_keywords(kind, n, np.random.default_rng(0)))


def _keywords(kind: str, n: int, rng: np.random.Generator) -> dict[str, Any]:
    def sparse(rows: int, columns: int, per_column: int = 4) -> Any:
        at = rng.integers(rows, size=per_column * columns), np.arange(columns).repeat(per_column)
        entries = sp.csr_array((rng.random(at[0].size), at), shape=(rows, columns))
        return sp.csr_array(entries + sp.eye_array(rows, columns))

    m, (x, c) = n // 20, rng.random((2, n))
    if kind.startswith("dense"):
        A = rng.random((max(n // 400, 10), n))
    elif kind in ("inequalities", "robust"):
        A, x = products_only(sparse(n, m, 60)), x[:m]
    elif kind == "sparse-lp":
        A = sparse(m, n, 12)
    else:
        A = products_only(sparse(9 * n // 10 if kind == "square-lp" else m, n))
    b, side = A @ x, math.isqrt(n)
    match kind:
        case "box-l1":
            return {"c": c, "A": A, "b": b, "lower": -1, "upper": 2, "l1": 1}
        case "inequalities":
            return {"c": c[:m], "A": A, "row_lower": b - 1, "row_upper": b + 1, "lower": 0}
        case "qp":
            root = sparse(n, n)
            return {"c": -c, "Q": products_only(root.T @ root), "A": A, "b": b, "lower": 0}
        case "entropy":
            return {"A": A, "b": b, "separable": mf.Entropy()}
        case "nnls" | "dense-nnls":
            return {"C": A, "d": b - 1, "lower": 0}
        case "lasso":
            return {"C": A, "d": b, "l1": 0.1}
        case "complex":
            return {"C": A * (1 + 1j), "d": b + 0j, "l1": 0.1, "domain": "complex"}
        case "robust":
            return {"terms": [mf.terms.L1(1, A, c)], "lower": 0}
        case "tv":
            return {"terms": [mf.terms.L2(1, None, c[: side**2]), mf.terms.TV(0.1, (side, side))]}
    return {"c": c, "A": A, "b": b, "lower": 0}
