"""The memory, the cores and the BLAS that a machine or a container offers."""

from types import SimpleNamespace

import joblib
import psutil
import pytest

from matfree_ipm.runtime import host

V1 = {"memory.stat": "total_cache 3000\ntotal_rss 1000\ntotal_shmem 500"}
V2 = {"memory.stat": "anon 1000\nanon_thp 800\nfile 3000\nshmem 500", "step/memory.max": "max"}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has 9,000 bytes and 1,000 of swap left, and no /proc."""
    monkeypatch.setattr(host, "ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=9000))
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=1000))
    return tmp_path


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_only_free_memory_counts_without_proc(platform, machine, monkeypatch):
    monkeypatch.setattr(host, "sys", SimpleNamespace(platform=platform))
    assert host.available_bytes() == 10_000


def test_a_system_that_does_not_tell_its_swap(machine, monkeypatch):
    def refuse():
        raise RuntimeError("Performance counters may be disabled.")

    monkeypatch.setattr(psutil, "swap_memory", refuse)
    assert host.available_bytes() == 9000


@pytest.mark.parametrize(
    ("line", "folder", "files", "left"),
    [
        ("0::/job/step", "job", V2 | {"memory.max": 5000, "memory.high": "max"}, 3500),
        ("0::/job/step", "job", V2 | {"memory.max": 5000, "memory.high": 4000}, 2500),
        ("0::/job/step", "job", V2 | {"memory.max": "max", "memory.high": 1200}, 0),
        ("0::/job/step", "job", V2 | {"memory.max": 50_000}, 10_000),
        ("0::/seen/from/outside", "", V2 | {"memory.max": 5000}, 3500),
        ("4:cpu,memory:/job/step", "memory/job", V1 | {"memory.limit_in_bytes": 5000}, 3500),
    ],
)
def test_a_cgroup_leaves_its_lowest_limit_less_what_cannot_be_dropped(
    line, folder, files, left, machine
):
    files = {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}
    for path, text in (files | {"proc/self/cgroup": line}).items():
        (machine / path).parent.mkdir(parents=True, exist_ok=True)
        (machine / path).write_text(f"{text}\n")
    assert host.available_bytes() == left


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="BLAS needs two cores for this")
@pytest.mark.parametrize("quota", [1, 2])
def test_a_cpu_quota_limits_the_kernels_and_blas(quota, python):
    script = f"""
        import joblib, numpy as np, threadpoolctl, matfree_ipm as mf
        from scipy.sparse.linalg import LinearOperator
        from matfree_operators.jit import threads

        joblib.cpu_count = lambda: {quota}
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        count, seen = lambda: max(it.num_threads for it in blas), set()
        C = LinearOperator((4, 4), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], dtype=float)
        watch = lambda _: seen.add((count(), threads()))
        for asked in (None, 2):
            mf.least_squares(C, np.arange(4) - 1.0, lower=0, callback=watch, threads=asked)
        print(seen, count())
    """
    assert python(script) == f"{{({quota}, {quota})}} 2"


def test_a_small_solve_does_not_wait_for_the_count_of_cores(python):
    script = """
        import sys
        from tests.hosting.solves import small_lp

        small_lp()
        print("joblib" in sys.modules)
    """
    assert python(script) == "False"


def test_the_sparse_factor_suits_a_blas_with_64_bit_integers(python):
    """NumPy's wheels hold such a BLAS, which stands in for SciPy's."""
    script = """
        import ctypes, sys, numba.extending, numpy as np, threadpoolctl

        libraries = [ctypes.CDLL(it["filepath"]) for it in threadpoolctl.threadpool_info()]
        wide = next((it for it in libraries if hasattr(it, "scipy_dgemm_64_")), None)
        if wide is None:
            sys.exit(print("none"))
        numba.extending.get_cython_function_address = lambda _, name: ctypes.cast(
            getattr(wide, f"scipy_{name}_64_"), ctypes.c_void_p
        ).value

        from matfree_ipm.sparse import blas

        A, B = np.random.default_rng(0).random((2, 5, 5))
        C, sizes = np.zeros((5, 5)), blas.new_sizes(1)[0]
        a, b, c = (it.ctypes.data for it in (A, B, C))
        blas.subtract_product(sizes, 5, 5, 5, a, 5, b, c, 5, False)
        blas.divide_by_transpose(sizes, 5, 5, a, c, 5)
        # BLAS reads each array as its transpose.
        print(np.allclose((np.triu(A, 1) + np.eye(5)).T @ C, -B.T @ A))
    """
    if (told := python(script)) == "none":
        pytest.skip("this NumPy has another BLAS")
    assert told == "True"
