"""The manual's code runs, and its links lead somewhere, and it names all that is public."""

import inspect
import json
import re
from dataclasses import fields
from pathlib import Path

import pytest

import matfree_ipm as mf
from matfree_ipm.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    ROOT / "experiments/README.md",
]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_links_exist(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", ["", "terms", "operators", "nmr", "qap", "memory"])
def test_the_reference_has_every_public_name(package):
    module = getattr(mf, package) if package else mf
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    listed = {line.rpartition(".")[2] for line in re.findall(r"^::: (\S+)", pages, re.M)}
    public = {name for name in module.__all__ if not inspect.ismodule(getattr(module, name))}
    assert public - listed == set()


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs/gallery.md").read_text("utf-8")
    assert [it.name for it in ROOT.glob("examples/[!_]*.py") if it.name not in gallery] == []


def test_the_fields_of_the_history_are_documented():
    page = (ROOT / "docs/solving.md").read_text("utf-8")
    names = [field.name for kind in (mf.Record, mf.Result, mf.Settings) for field in fields(kind)]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_keys_of_json_are_documented(tmp_path, capsys):
    (instance := tmp_path / "three.dat").write_text("3\n" + "0 1 2\n1 0 3\n2 3 0\n" * 2)
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    model = ROOT / "tests/samples/workshop.mps"
    for words in (["solve", str(model)], ["qap", str(instance)], ["demo", "--size", "256"]):
        main([*words, "--json"])
        report = json.loads(capsys.readouterr().out)
        keys = [f"checks.{key}" for key in report.pop("checks", ())] + list(report)
        assert [key for key in keys if f"`{key}`" not in page] == []
