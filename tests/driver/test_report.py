"""The advice in the message of a solve that ends without a claim."""

import re

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["tol", "gap_tol"])
def test_the_tolerance_that_is_advised_is_not_called_too_small(name, dtype, rng):
    matrix = rng.standard_normal((10, 30)).astype(dtype)
    A = LinearOperator(
        matrix.shape,
        matvec=lambda x: matrix @ x.astype(dtype),
        rmatvec=lambda y: y.astype(dtype) @ matrix,
        dtype=dtype,
    )
    problem = mf.Problem(c=rng.random(30), A=A, b=matrix @ rng.random(30), lower=0)

    def message(tol):
        return mf.solve(problem, max_iter=2, **{"tol": 1e-4} | {name: tol}).message

    advice = re.search(rf"; {name}=1e-15 is beyond .* so try (\S+)\.$", message(1e-15))
    assert advice
    assert "raise max_iter" in message(float(advice[1]))
