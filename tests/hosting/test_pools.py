"""The solver inside a user's processes and threads."""

import multiprocessing

import joblib
import pytest

needs_two_cores = pytest.mark.skipif(joblib.cpu_count() < 2, reason="BLAS needs two cores for this")


def test_a_pool_of_processes_after_a_solve(python):
    script = """
        import multiprocessing
        from tests.hosting.solves import threaded_lasso, vertex

        def both():
            return threaded_lasso(1), vertex(1)

        if __name__ == "__main__":
            alone = both()
            for method in multiprocessing.get_all_start_methods():
                with multiprocessing.get_context(method).Pool(1) as pool:
                    if pool.apply_async(both).get(200) == alone:
                        print(method)
    """
    assert python(script).split() == multiprocessing.get_all_start_methods()


def test_solves_in_threads_give_the_answers_that_they_give_alone(python):
    script = """
        from concurrent.futures import ThreadPoolExecutor
        from tests.hosting.solves import threaded_lasso

        with ThreadPoolExecutor(3) as pool:
            together = list(pool.map(threaded_lasso, range(4)))
        print(max(abs(a / threaded_lasso(seed) - 1) for seed, a in enumerate(together)) < 1e-9)
    """
    assert python(script, NUMBA_THREADING_LAYER="workqueue") == "True"


def test_a_solve_leaves_the_process_as_it_was(python):
    script = """
        import multiprocessing, os, random, signal, threading, warnings
        import joblib  # loading it sets a variable for Intel's OpenMP
        import numpy as np, threadpoolctl
        from tests.hosting.solves import small_lp, threaded_lasso

        def state():
            return (
                multiprocessing.get_start_method(allow_none=True),
                [it["num_threads"] for it in threadpoolctl.threadpool_info()][:2],
                [signal.getsignal(it) for it in (signal.SIGINT, signal.SIGTERM)],
                list(warnings.filters), np.geterr(), dict(os.environ),
                random.getstate(), np.random.get_state()[1].tolist(),
            )

        import matfree_ipm.frontends.least_squares
        before = state()
        small_lp(threads=1), small_lp(), threaded_lasso(0)
        for thread in threading.enumerate()[1:]:
            thread.join(100)
        print([a == b for a, b in zip(before, state())].count(False), threading.active_count())
    """
    assert python(script) == "0 1"


@needs_two_cores
def test_overlapping_solves_keep_and_restore_the_users_blas_threads(python):
    """A small solve starts, a user's operator runs beside it, and the small solve ends first."""
    script = """
        import threading, types
        import numpy as np, threadpoolctl, matfree_ipm as mf
        from tests.hosting.solves import small_lp

        small_lp()
        blas = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        count = lambda: min(it.num_threads for it in blas)
        started, overlapping, seen = threading.Event(), threading.Event(), set()
        callback = lambda _: started.set() or not overlapping.wait(100)
        small = threading.Thread(target=lambda: small_lp(callback=callback))
        small.start(), started.wait(100)
        during = count()

        class Mine:
            shape = 4, 4
            matvec = rmatvec = lambda self, x: seen.add(count()) or 2 * x
            def squared(self):
                return 4 * np.eye(4)

        def let_it_end(_):
            overlapping.set(), small.join()

        mf.least_squares(Mine(), np.arange(4) - 1.0, lower=0, callback=let_it_end)
        print(during, seen, count())
    """
    assert python(script) == "1 {2} 2"
