"""The HTML report as a file. test_report_browser.py uses it."""

import subprocess
import sys
from dataclasses import replace

import pytest

from matfree_ipm import nmr

pytest.importorskip("plotly")


@pytest.fixture(scope="module")
def found():
    return nmr.invert(nmr.synthetic("cpmg", 50), grids=16, l2=0.01)


def test_a_report_runs_only_its_own_scripts(found, tmp_path):
    path = tmp_path / "x.html"
    nmr.report(replace(found, name="<!--<script></script>\udcff"), path)
    text = path.read_text(encoding="utf-8")
    assert "default-src 'none'" in text and "<!--<script>" not in text


@pytest.mark.parametrize("region", [(0, 0.033), [(2, 1)], [(0, float("nan"))], [], "T2"])
def test_a_malformed_region_is_refused(region, found, tmp_path):
    with pytest.raises(ValueError, match="a region needs"):
        nmr.report(found, tmp_path / "x.html", regions=[region])
    assert not any(tmp_path.iterdir())


def test_only_inversions_are_taken(tmp_path):
    with pytest.raises(ValueError, match="at least one"):
        nmr.report([], tmp_path / "x.html")
    with pytest.raises(TypeError, match="not of Synthetic"):
        nmr.report([nmr.synthetic("cpmg")], tmp_path / "x.html")


def test_without_plotly_the_extra_is_named(found, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(ImportError, match=r"matfree-ipm\[nmr\]"):
        nmr.report(found, tmp_path / "x.html")


def test_the_package_imports_no_plotting_library():
    code = "import sys, matfree_ipm.nmr; print({'plotly', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
