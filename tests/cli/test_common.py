import argparse
import json

import numpy as np
import pytest

from matfree_ipm import Status
from matfree_ipm.cli import common


def settings(*words):
    parser = argparse.ArgumentParser()
    common.add_solver_options(parser)
    return common.solver_settings(parser.parse_args(words))


def test_only_given_options_become_settings():
    assert settings() == {}
    assert settings("--max-iter=0", "-v") == {"max_iter": 0, "verbose": True}


def test_progress_shows_on_a_terminal_unless_quiet(monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert (settings(), settings("-q")) == ({"verbose": True}, {})


@pytest.mark.parametrize(("text", "size"), [("100", 100), ("2k", 2048), ("1.5GiB", 3 << 29)])
def test_sizes(text, size):
    assert settings("--memory-limit", text) == {"memory_limit": size}


def test_only_optimal_exits_with_zero_and_no_status_looks_like_a_mistake():
    codes = {status: common.exit_code(status) for status in Status}
    assert [status for status, code in codes.items() if code == 0] == ["optimal"]
    assert common.USAGE_ERROR not in codes.values()


def test_json_is_strict(capsys):
    common.print_json({"values": np.array([1, np.nan, np.inf]), "count": np.int64(2)})
    assert json.loads(capsys.readouterr().out) == {"values": [1, None, None], "count": 2}


def test_a_table_keeps_its_cells_as_text_and_whole(capsys):
    common.print_table([["[red]x[/] :cat:", "long " * 99 + "end"], ["試料\x1b", 1], ["short"]])
    assert capsys.readouterr().out.splitlines() == [
        "[red]x[/] :cat:  " + "long " * 99 + "end",
        "試料\\x1b         1",
        "short",
    ]
