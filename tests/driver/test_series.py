import time

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.driver.series import Series
from matfree_ipm.driver.stack import solve_stack


def test_the_solves_share_the_time_limit_and_add_up_their_costs():
    result, limits = mf.solve(mf.Problem(c=[1, 2], A=[[1, 3]], b=1, lower=0, l2=1)), []

    def solve(problem, time_limit, tol):
        limits.append(time_limit)
        time.sleep(0.02)
        return result

    series = Series(solve, {"time_limit": 0.03, "tol": 1e-3})
    for _ in range(3):
        series.solve(None)
    assert limits[0] <= 0.03 and limits[1] <= 0.01 and limits[2] == 0
    assert series.iterations == 3 * result.iterations > 0


def test_ctrl_c_between_two_solves_keeps_the_finished_ones():
    def solve(problem, **settings):
        if problem.d[0] == 2:
            raise KeyboardInterrupt
        return mf.solve(problem, **settings)

    with pytest.raises(mf.Interrupted) as stop:
        solve_stack(mf.Problem(C=np.eye(2), d=[[1, 2, 3], [4, 5, 6]]), {}, solve)
    assert stop.value.result.status == "interrupted"
    np.testing.assert_allclose(stop.value.result.x.T, [[1, 4], *[[np.nan] * 2] * 2], rtol=1e-4)
