import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from matfree_operators import jit
from matfree_operators.jit import native, pool


@jit.threaded_kernel
def add(job, jobs, x, amount):
    if amount < 0 and job == jobs - 1:
        raise ValueError
    first, last = jit.span(len(x), job, jobs)
    x[first:last] += amount


@jit.threaded_kernel
def meet(job, jobs, flags, patience):
    """Each of two jobs raises its flag, and notes whether the other's goes up."""
    native.replace(flags, job, 0, 1)
    for _ in range(patience):
        if native.load(flags, 1 - job):
            flags[2 + job] = 1
            return


def count_up(jobs, times=500):
    x = np.zeros(101)
    for _ in range(times):
        add(jobs, x, 1.0)
    return x


@pytest.mark.parametrize("jobs", [1, 2, 3, 200])
def test_each_job_runs_once(jobs):
    assert_array_equal(count_up(jobs), 500)


def test_each_type_of_argument_finds_its_own_code():
    arrays = np.zeros(8), np.zeros(8, np.float32), np.zeros(16)[::2], np.zeros(8, np.int64)
    for amount in 1, 2, 3:
        for x in arrays:
            add(2, x, amount)
    assert_array_equal(arrays, 6)


def test_callers_in_many_threads():
    with ThreadPoolExecutor(4) as callers:
        assert_array_equal(list(callers.map(count_up, [2, 3] * 4)), 500)


@pytest.mark.skipif(jit.threads() < 2, reason="needs two threads")
def test_jobs_run_side_by_side():
    for _ in range(5):  # a worker may be just ending, and then the caller does both jobs
        meet(2, flags := np.zeros(4, np.int64), 10**9)
        if flags.all():
            break
    assert flags.all()


def test_a_failed_job_is_an_error_and_the_pool_goes_on():
    with pytest.raises(RuntimeError, match="failed"):
        add(2, np.zeros(9), -1.0)
    assert_array_equal(count_up(2), 500)


def test_a_process_that_can_start_no_thread_does_the_jobs_itself(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("matfree_operators.jit.threaded.POOL", pool.Pool())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(count_up(2), 500)


def test_a_limit_holds_in_its_own_thread_only():
    usual = jit.threads()
    with jit.limited_threads(1), ThreadPoolExecutor() as other:
        assert (jit.threads(), other.submit(jit.threads).result()) == (1, usual)
    assert jit.threads() == usual
