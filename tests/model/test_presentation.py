"""Results and settings as Python objects."""

import copy
import pickle
import pydoc
from dataclasses import fields, replace
from importlib.metadata import version

import numpy as np
import pytest

import matfree_ipm as mf

SMALL = {"c": [1.0, 2.0], "A": [[1.0, 1.0]], "b": 1.0, "lower": 0}


def objects():
    states = []
    vertex = mf.solve(mf.Problem(**SMALL), basis=True, callback=states.append)
    infeasible = mf.solve(mf.Problem(**SMALL | {"b": -1.0}))
    path = mf.regularization_path(np.eye(30), np.arange(30), count=30)
    unfinished = mf.least_squares(np.eye(2), np.ones((2, 3)), lower=0, A=[[1, 1]], b=-1)
    fit = mf.least_squares(np.triu(np.ones((3, 3))), [1, 2, 0], lower=0, callback=states.append)
    return [
        vertex,
        vertex.basis,
        infeasible,
        infeasible.certificate,
        path,
        unfinished,
        fit,
        *states,
    ]


def test_every_result_equals_its_copy_and_nothing_else():
    found = objects()
    assert any(isinstance(it, mf.State) for it in found)
    for k, one in enumerate(found):
        assert type(one).__name__ in mf.__all__
        assert one == copy.deepcopy(one) == pickle.loads(pickle.dumps(one))
        assert all(one != other for other in found[:k])
    assert found[0] != replace(found[0], x=found[0].x + 1e-12)


def test_a_repr_fits_a_screen():
    for one in objects():
        if not isinstance(one, mf.State):
            lines = repr(one).splitlines()
            assert len(lines) <= 12 and max(map(len, lines)) <= 100
    assert "status     optimal\n" in repr(mf.solve(mf.Problem(**SMALL)))


def test_a_name_stays_text_in_a_notebook():
    result = replace(mf.solve(mf.Problem(**SMALL)), message="row '<script>' is violated")
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script>" not in result._repr_html_()


def test_the_version_is_the_installed_one():
    assert mf.__version__ == version("matfree-ipm")


@pytest.mark.parametrize("name", ["solve", "least_squares", "basis_pursuit", "regularization_path"])
def test_help_shows_every_setting(name):
    text = pydoc.render_doc(getattr(mf, name))
    assert [it.name for it in fields(mf.Settings) if it.name not in text] == []


@pytest.mark.parametrize("name", [it.name for it in fields(mf.Settings) if it.type == "bool"])
def test_a_string_is_no_switch(name):
    with pytest.raises(TypeError, match=f"{name} must be True or False, not 'no'"):
        mf.solve(mf.Problem(**SMALL), **{name: "no"})


def test_maximize_is_a_switch():
    with pytest.raises(TypeError, match="maximize must be True or False"):
        mf.Problem(**SMALL, maximize="False")
    assert mf.Problem(**SMALL, maximize=np.True_).maximize is True
    assert mf.Settings(verbose=2).verbose is True


def test_warm_start_is_no_switch():
    with pytest.raises(ValueError, match="warm_start must be an earlier Result or an x"):
        mf.Settings(warm_start=True)
