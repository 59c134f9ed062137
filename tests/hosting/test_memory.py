"""The estimate, the limit, and what the machine has left."""

import sys
import tracemalloc

import numpy as np
import pytest

import matfree_ipm as mf
from experiments import memory_cases
from matfree_ipm.runtime import host

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


def traced_peak(problem, **settings):
    tracemalloc.start()
    try:
        mf.solve(problem, **settings)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", memory_cases.KINDS)
def test_the_estimate_is_close_above_the_peak(kind):
    problem = memory_cases.problem(kind, 12_000)
    estimate = mf.memory.estimate(problem)
    settings = {"memory_limit": estimate, "max_iter": 8, "first_order": False}
    mf.solve(problem, **settings | {"max_iter": 2})  # compile first
    assert estimate / 2 < traced_peak(problem, **settings) < 1.05 * estimate


def test_a_standard_lp_keeps_few_vectors_of_columns():
    problem = mf.qap.relaxation(*np.random.default_rng(0).integers(10, size=(2, 24, 24)))
    settings = {"tol": 1e-2, "memory_limit": mf.memory.estimate(problem)}
    assert mf.solve(problem, **settings).status == "optimal"
    rows, columns = problem.shape
    assert traced_peak(problem, **settings) < 8 * (17 * columns + 24 * rows)


@pytest.mark.parametrize("room", [3e6, 2e7])
@pytest.mark.parametrize("kind", ["square-lp", "qp", "robust", "sparse-lp", "dense-nnls"])
def test_factors_and_what_is_learnt_stay_within_the_limit(kind, room):
    problem = memory_cases.problem(kind, 1600)
    settings = {"memory_limit": mf.memory.estimate(problem) + room, "max_iter": 14, "tol": 1e-9}
    mf.solve(problem, **settings)
    assert traced_peak(problem, **settings) < settings["memory_limit"]


def test_a_direct_factor_beyond_the_limit_is_refused_with_its_size():
    problem = memory_cases.problem("sparse-lp", 20_000)
    limit = mf.memory.estimate(problem) + 3e7
    with pytest.raises(ValueError, match=r"needs about [\d.]+ MiB .* raise memory_limit"):
        mf.solve(problem, linear_solver="direct", memory_limit=limit)


def test_a_limit_below_the_vectors_is_refused():
    problem = mf.Problem(c=np.linspace(-1, 1, 100_000), lower=0, upper=1)
    with pytest.raises(ValueError, match=r"about 33.6 MiB, and memory_limit is 1.0 MiB"):
        mf.solve(problem, memory_limit=2**20)
    assert mf.solve(problem, memory_limit=mf.memory.estimate(problem)).status == "optimal"


@on_linux
def test_a_problem_beyond_the_process_is_refused_before_it_allocates(python):
    script = """
        import re, resource, tracemalloc, numpy as np, matfree_ipm as mf
        problem, solve = mf.Problem(c=np.ones(10**7), lower=0, l2=1), mf.solve
        size = 1024 * int(re.search(r"VmSize:\\s+(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_AS, (size + 2**30, size + 2**30))
        tracemalloc.start()
        try:
            solve(problem)
        except ValueError as error:
            print(tracemalloc.get_traced_memory()[1] < 8 * 10**7, error)
    """
    told = python(script)
    assert told.startswith("True") and "needs about 2.7 GiB" in told and "more memory" in told


def test_without_a_limit_a_solve_stays_within_what_the_machine_has_left(monkeypatch):
    monkeypatch.setattr(host, "available_bytes", lambda: 4e6)
    problem = memory_cases.problem("square-lp", 1600)
    mf.solve(problem, max_iter=10)
    assert traced_peak(problem, max_iter=10) < 4e6


def test_the_estimate_names_a_bad_argument():
    with pytest.raises(TypeError, match="problem must be a Problem"):
        mf.memory.estimate(np.eye(3))
    with pytest.raises(TypeError, match="polish"):
        mf.memory.estimate(mf.Problem(c=[1.0]), polish="no")


def test_a_probe_for_pivots_leaves_no_matrix_behind(rng):
    flow, distance = rng.integers(10, size=(2, 24, 24))
    problem, held = mf.qap.relaxation(flow, distance), []

    def note(state):
        held.append(tracemalloc.get_traced_memory()[0] / problem.c.nbytes)

    mf.solve(problem, max_iter=12)  # which compiles
    tracemalloc.start()
    mf.solve(problem, max_iter=12, callback=note)
    tracemalloc.stop()
    assert min(held[-4:]) < held[0] + 1
