"""Reading many lines at once gives what reading them one by one gives, errors included."""

from dataclasses import asdict

import numpy as np
import pytest
import scipy.sparse as sp

from matfree_ipm.io.mps import parser, read

ODD_FIELDS = [
    "1_0",
    "nan",
    "inf",
    "1D2",
    "1,5",
    "$x",
    "*",
    "r1",
    "c1",
    "cost",
    "N",
    "FR",
    "MI",
    "other",
]
ODD_FIELDS += ["", "a b", "\x01", "\xa0", "٣", "\n", "\n*", "\nRHS\n", "'MARKER'", "x" * 5000]


def lines_of(rng, m=40, n=60):
    lines = ["NAME big", "ROWS", " N cost", " N spare"]
    lines += [f" {rng.choice(list('ELG'))} r{i}" for i in range(m)] + ["COLUMNS"]
    for j in range(n):
        lines += [" m 'MARKER' 'INTORG'"] * (j == 20) + [" m 'MARKER' 'INTEND'"] * (j == 40)
        a, b = rng.choice(m, 2, replace=False)
        lines += [f" c{j} cost {j / 7} r{a} -1.5e0", f"\tc{j}   r{b} {j}.", f" c{j} spare 1"]
    for section in ("RHS", "RANGES"):
        lines += [section, *(f" set r{i} {i} r{i + 1} -.5" for i in range(0, m, 2))]
    kinds = ("UP B c{} 4", "LO B c{} -1", "FX B c{} 2", "FR B c{}")
    return [*lines, "BOUNDS", *(f" {kinds[j % 4].format(j)}" for j in range(n)), "ENDATA"]


def outcome(text):
    try:
        fields = asdict(parser.parse_mps(text))
    except ValueError as error:
        return str(error)
    return {name: it.toarray() if sp.issparse(it) else it for name, it in fields.items()}


def test_it_agrees_with_the_parser_on_damaged_files(rng, monkeypatch):
    clean, refused = lines_of(rng), 0
    for trial in range(250):
        lines = clean.copy()
        if trial:
            fields = lines[k := rng.integers(len(lines))].split()
            fields[rng.integers(len(fields))] = ODD_FIELDS[rng.integers(len(ODD_FIELDS))]
            lines[k : k + trial % 2] = [" " * rng.integers(2) + " ".join(fields)]
        found = []
        for least in (1, np.inf):
            monkeypatch.setattr(parser, "LEAST_AT_ONCE", least)
            found.append(outcome("\n".join(lines)))
        np.testing.assert_equal(*found)
        refused += isinstance(found[0], str)
    assert 100 < refused < 240


def test_few_lines_of_an_ordinary_file_are_read_one_by_one(rng, monkeypatch):
    taken, take = [], parser._MpsParser._take
    monkeypatch.setattr(parser._MpsParser, "_take", lambda *args: taken.append(take(*args)))
    lines = lines_of(rng, 20_000, 10_000)
    assert parser.parse_mps("\n".join(lines)).A.shape == (20_000, 10_000)
    assert len(taken) < len(lines) / 20


@pytest.mark.parametrize("verbose", [False, True])
def test_progress_is_shown_on_request(verbose, rng, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(read, "PROGRESS_SECONDS", 0.0)
    (path := tmp_path / "big.mps").write_text("\n".join(lines_of(rng)))
    with pytest.warns(UserWarning, match="other N rows"):
        read.read_mps(path, relax=True, verbose=verbose)
    assert ("reading big.mps: 100%" in capsys.readouterr().err) == verbose
