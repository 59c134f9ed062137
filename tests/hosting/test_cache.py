"""The cache of compiled kernels never changes or prevents a result."""

import sys

import pytest

SCRIPT = """
    import numpy as np
    from helper import SHIFT, scale
    from matfree_operators.jit import threaded_kernel

    @threaded_kernel
    def fill(job, jobs, out):
        out[job] = scale(job) + SHIFT

    from numba.core import event
    out = np.zeros(2)
    with event.install_recorder("numba:compile") as compiled:
        fill(2, out)
    print(*out, bool(compiled.buffer))
"""
HELPER = """
from numba.extending import register_jitable
from factors import FACTOR, SHIFT

@register_jitable
def scale(x):
    return FACTOR * x{}
"""
OTHER = """
from collections import namedtuple
from matfree_operators.jit import threaded_kernel

Pair = namedtuple("Pair", "a b")

@threaded_kernel
def idle(job, jobs, pair):
    pass

idle(2, Pair(1, 2.0))
"""


@pytest.fixture
def run(python, tmp_path):
    def write_and_run(factor=2, shift=0, more="", start=""):
        (tmp_path / "factors.py").write_text(f"FACTOR, SHIFT = {factor}, {shift}")
        (tmp_path / "helper.py").write_text(HELPER.format(more))
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return python(f"    {start}{SCRIPT}", **variables)

    return write_and_run


def test_a_change_to_what_a_kernel_inlines_renews_it(run):
    assert [run(), run()] == ["0.0 2.0 True", "0.0 2.0 False"]
    assert run(more=" + 1") == "1.0 3.0 True"
    assert run(more=" + 1", factor=3) == "1.0 4.0 True"
    assert run(more=" + 1", factor=3, shift=1) == "2.0 5.0 True"


def test_a_cached_kernel_does_not_load_the_compiler(run):
    start = "import atexit, sys; atexit.register(lambda: print('numba.np.linalg' in sys.modules))"
    assert [run(start=start).split()[-1] for _ in range(2)] == ["True", "False"]


def test_a_cached_launcher_imports_nothing_of_another_kernel(run, python, tmp_path):
    (tmp_path / "other.py").write_text(OTHER)
    python("import other", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    start = "import atexit, sys; atexit.register(lambda: print('other' in sys.modules))"
    assert run(start=start).split()[-1] == "False"


def test_damaged_files_are_replaced(run, tmp_path):
    run()
    for index in tmp_path.glob("cache/*/*.nbi"):
        index.write_bytes(b"")
    assert run() == "0.0 2.0 True"
    for entry in tmp_path.glob("cache/*/*.nbc"):
        data = entry.read_bytes()
        at = data.index(b"\x7fELF" if sys.platform == "linux" else b"numba") + 64
        entry.write_bytes(data[:at] + bytes(200) + data[at + 200 :])
    assert [run(), run()] == ["0.0 2.0 True", "0.0 2.0 False"]


def test_no_room_for_the_cache(run):
    pytest.importorskip("resource")
    start = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024))"
    assert run(start=start) == "0.0 2.0 True"
