import json
from dataclasses import replace

import matfree_ipm as mf
from matfree_ipm.cli import demo
from matfree_ipm.cli.main import main


def test_the_signal_is_recovered_and_verified(capsys, tmp_path):
    assert main(["demo", "--size=4096", "--json", f"--output={tmp_path / 'x.npz'}"]) == 0
    checks = json.loads(capsys.readouterr().out)["checks"]
    assert checks["verified"]
    assert (checks["spikes"], checks["spikes_found"], checks["false_spikes"]) == (16, 16, 0)
    assert mf.load_result(tmp_path / "x.npz").x.shape == (4096,)


def test_the_solver_chooses_the_partial_factor_and_it_beats_the_diagonal(capsys):
    assert main(["demo", "--size=2048"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "partial Cholesky factor" in printed and "outcome not solved" in printed


def test_the_check_does_not_trust_the_solver(capsys, monkeypatch):
    def misreport(*arguments, **settings):
        result = mf.least_squares(*arguments, **settings)
        return replace(result, x=1.01 * result.x)

    monkeypatch.setattr(demo, "least_squares", misreport)
    assert main(["demo", "--size=1024"]) == 1
    assert "NOT verified" in capsys.readouterr().out


def test_impossible_sizes_are_refused(capsys):
    for size, cause in ((5, "at least 128"), (10**14, "memory")):
        assert main(["demo", f"--size={size}"]) == 2
        assert cause in capsys.readouterr().err
