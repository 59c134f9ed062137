import zipfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from matfree_ipm.io import files
from matfree_ipm.io.files import save_archive
from matfree_ipm.io.results import load_result, save_result
from matfree_ipm.model.result import Basis, Certificate, Record, Residuals, Result, Status

SAMPLE = Path(__file__).parents[1] / "samples" / "result_v1.npz"
BARE = Result(
    status=Status.STALLED,
    message="No progress.",
    x=np.array([[1 + 2j, 3], [4, 5]]),
    y=np.zeros(0),
    z=np.ones((2, 2), complex),
    objective=-1.5,
    residuals=Residuals(1e-3, np.inf, 0.25),
    iterations=2,
    krylov_iterations=30,
    products=70,
    seconds=0.5,
    linear_solver="cg",
)
FULL = replace(
    BARE,
    history=(
        Record(0, "start", 4.0, Residuals(1.0, 2.0, 3.0), None, 1.0, 0.0, 0, 5, 12, 0.1),
        Record(1, "newton", 2.0, Residuals(0.1, 0.2, 0.3), -7.0, 0.1, 0.9, 8, 30, 70, 0.4),
    ),
    certificate=Certificate(2.0, 1e-9, y=np.array([1.0]), z=np.array([-1.0, 0.5])),
    bound=-7.0,
    polished=True,
    basis=Basis(np.array(["basic", "lower"]), np.array(["upper"]), np.eye(2)),
)


@pytest.mark.parametrize("result", [BARE, FULL])
def test_a_result_comes_back_whole(tmp_path, result):
    save_result(result, tmp_path / "result.npz")
    loaded = load_result(tmp_path / "result.npz")
    np.testing.assert_equal(asdict(loaded), asdict(result))
    assert repr((loaded, loaded.history)) == repr((result, result.history))


def test_numpy_alone_reads_the_values_and_their_names(tmp_path):
    save_result(FULL, tmp_path / "result.npz", column_names=["é", "a b"], row_names=["r"])
    with np.load(tmp_path / "result.npz") as arrays:
        assert arrays["column_names"].tolist() == ["é", "a b"]
        assert arrays["history.products"].tolist() == [12, 70]


def test_the_sample_of_version_1_still_opens():
    result = load_result(SAMPLE)
    assert result.status is Status.OPTIMAL
    assert result.x == pytest.approx([2, 6])
    assert result.basis.rows.tolist() == ["basic", "upper", "upper"]
    assert result.history[-1].objective == pytest.approx(36, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "version", "cause"),
    [
        ("matfree-ipm result", 99, "upgrade"),
        ("matfree-ipm result", 1, "damaged"),
        ("something else", 1, "not a matfree-ipm result"),
    ],
)
def test_other_archives_are_refused(tmp_path, kind, version, cause):
    save_archive(tmp_path / "other.npz", kind, version, {})
    with pytest.raises(ValueError, match=cause):
        load_result(tmp_path / "other.npz")


def test_a_bomb_is_refused_unopened(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_EXPANSION_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", bytes(100_000))
    with pytest.raises(ValueError, match="unpacks to 100,000 bytes"):
        load_result(tmp_path / "bomb.npz")
