import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

import matfree_ipm as mf
from experiments.black_box import products_only
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.verify.point import Point
from tests import planted


@pytest.mark.parametrize("show", [np.array, products_only])
def test_rows_and_columns_come_into_balance(show, rng):
    A = rng.standard_normal((30, 60)) * np.outer(np.logspace(-5, 5, 30), np.logspace(-2, 2, 60))
    scaled = Prepared(planted.model_of(A=show(A), b=1), planted.budget()).model.A.matmat(np.eye(60))
    for axis in (0, 1):
        lengths = norm(scaled, axis=axis)
        assert lengths.max() < 30 * lengths.min()


@pytest.mark.parametrize("show", [sp.csr_array, products_only])
def test_a_sparse_matrix_comes_out_the_same_from_any_units(show, rng):
    A = sp.diags_array(rng.uniform(1, 2, (3, 60)), offsets=[0, 1, 2], shape=(60, 62)).toarray()
    balanced = []
    for _ in range(2):
        rows, columns = 10 ** rng.uniform(-8, 8, 60), 10 ** rng.uniform(-8, 8, 62)
        model = planted.model_of(A=show(rows[:, None] * A * columns), b=rows, c=columns)
        balanced.append(Prepared(model, planted.budget()).model.A.matmat(np.eye(62)))
    assert balanced[0] == pytest.approx(balanced[1], rel=0.3)
    assert balanced[0][A != 0].min() > 0.03


@pytest.mark.parametrize("terms", ["", "Q", "diagonal C l1 l2"])
@pytest.mark.parametrize("separable", [None, (mf.Entropy(), lambda x: np.log(x) + 1)])
def test_the_prepared_model_has_the_same_optimum(terms, separable, rng):
    keywords, x, y, _ = planted.plant(rng, terms.split(), separable=separable)
    hidden = keywords | {"A": products_only(keywords["A"])}
    prepared = Prepared(planted.model_of(**hidden), planted.budget())
    point = prepared.reduce(x, y)
    found = Point(prepared.model, *point)
    assert max(found.residuals) < 1e-12

    restored_x, restored_y = prepared.restore(*point)
    assert np.r_[restored_x, restored_y] == pytest.approx(np.r_[x, y])
    on_a_bound = (x == keywords["lower"]) | (x == keywords["upper"])
    assert np.array_equal(restored_x[on_a_bound], x[on_a_bound])
