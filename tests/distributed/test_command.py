import json
import signal
import subprocess
import sys

import pytest

import matfree_ipm as mf
from tests.distributed import launch
from tests.qap.reference import cost, write_instance

QAP = ("-m", "matfree_ipm", "qap")


def test_one_rank_reports_the_serial_bound(tmp_path):
    serial = mf.qap.bound(*write_instance(tmp_path / "a.dat", 6), tol=1e-4)
    words = "--json", "-v", "--tol", 1e-4, "--no-early-stop"
    code, out, err = launch.run(2, *QAP, tmp_path / "a.dat", *words)
    assert (code, err.count("objective")) == (0, 1)
    assert json.loads(out)["lower_bound"] == pytest.approx(serial.lower_bound, rel=1e-3)


def test_a_mistake_is_told_once(tmp_path):
    code, out, err = launch.run(3, *QAP, tmp_path / "absent.dat")
    assert (code, out, err.count("No such file")) == (2, "", 1)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_all_ranks_with_the_bounds(tmp_path, sent):
    flow, distance = write_instance(tmp_path / "a.dat", 14)
    with launch.start(2, *QAP, tmp_path / "a.dat", "--json", "-v", "--tol", 1e-12) as process:
        next(line for line in process.stderr if line.split()[:1] == ["2"])
        process.send_signal(sent)
        out = process.communicate()[0]
    found = json.loads(out[out.index("{") : out.rindex("}") + 1])  # the launcher has its say too
    assert found["status"] == "interrupted"
    assert found["lower_bound"] < found["upper_bound"] == cost(flow, distance, found["permutation"])


def test_sigterm_on_one_rank_gives_code_143_on_all(tmp_path):
    write_instance(tmp_path / "a.dat", 8)
    script = """if True:
        import os, signal
        from matfree_ipm.cli.main import main
        from matfree_ipm.distributed import launched
        from matfree_ipm.qap import Relaxation
        bound, calls = Relaxation.dual_bound, []
        def signalling(*arguments):
            calls.append(1)
            if len(calls) == 3 and launched()[0] == 1:
                os.kill(os.getpid(), signal.SIGTERM)
            return bound(*arguments)
        Relaxation.dual_bound = signalling
        print(f"<{main(['qap', 'a.dat'])}>", flush=True)
    """
    _, out, _ = launch.run(2, "-c", script, cwd=tmp_path)
    assert "lower bound" in out and out.count("<143>") == 2


def test_a_serial_run_does_not_import_mpi(tmp_path):
    write_instance(tmp_path / "a.dat", 3)
    script = (
        "import sys; from matfree_ipm.cli.main import main; "
        "sys.exit(main(['qap', 'a.dat']) or 'mpi4py' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
