"""Whatever is done to a file, its reader gives a result or a ValueError that names the file."""

import re
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from tests.driver.test_checkpoint import sample_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

SAMPLES = Path(__file__).parents[1] / "samples"
MPS, LP = ((SAMPLES / f"workshop.{kind}").read_text() for kind in ("mps", "lp"))
read_model = partial(mf.read_mps, relax=True)
TEXTS = {
    "mps": (read_model, MPS),
    "qps": (
        read_model,
        MPS.replace("ENDATA", "RANGES\n r sawing 1\nQMATRIX\n desks desks -1\nENDATA"),
    ),
    "lp": (read_model, LP.replace("5 shelves", "5 shelves - [ desks ^ 2 + s[1] * s[1] ] / 2")),
    "qaplib": (mf.qap.read, "3 24\n\n0 1 2\n1 0 3\n2 3 0\n\n0 5 2\n5 0 3\n2 3 0\n"),
    "csv": (mf.qap.read, "# flows\n0,1,2\n1,0,3\n2,3,0\n\n0,5,2\n5,0,3\n2,3,0\n"),
}
ODD_WORDS = [*"\n\t\0\\$*#,;:.[]()^+-<=\"'\xa0\u200b\u2212²٣\u0131\u017f", "", "9" * 400]
ODD_WORDS += ["1e308", "-1e30", "inf", "nan", "SC", "SI", "BV", "QUADOBJ", "free", "bin", "st"]


def outcome(read, path):
    try:
        return read(path)
    except ValueError as error:
        assert str(path) in str(error)
        return None


@pytest.mark.parametrize("kind", TEXTS)
def test_edited_text(kind, rng, tmp_path):
    (read, text), path, accepted = TEXTS[kind], tmp_path / "edited", 0
    clean = re.findall(r"\s+|\w+|.", text)
    choices = clean + ODD_WORDS
    for _ in range(400):
        words = clean.copy()
        for place in rng.integers(len(words), size=rng.integers(1, 4)):
            words[place : place + rng.integers(3)] = [choices[rng.integers(len(choices))]]
        path.write_text("".join(words), encoding="utf-8")
        accepted += outcome(read, path) is not None
    assert 0 < accepted < 400


def damaged_bytes(sample, rng, path, count):
    for _ in range(count):
        content = bytearray(sample.read_bytes())
        # Half of the damage falls in the zip directory at the end, which has no checksum.
        place = rng.integers(rng.integers(2) * content.index(b"PK\1\2"), len(content))
        content[place : place + rng.choice([1, 1, 1, 2, 99])] = rng.bytes(1)
        path.write_bytes(content)
        yield path


def changed_entries(sample, path):
    with np.load(sample) as archive:
        arrays = dict(archive)
    for key, value in arrays.items():
        for other in (None, "text", np.append(value, value)):
            np.savez(path, **{k: v for k, v in (arrays | {key: other}).items() if v is not None})
            yield path


def test_a_damaged_result_is_read_whole_or_not_at_all(rng, tmp_path):
    clean = asdict(mf.load_result(sample := SAMPLES / "result_v1.npz"))
    for path in damaged_bytes(sample, rng, tmp_path / "damaged.npz", 200):
        if result := outcome(mf.load_result, path):
            np.testing.assert_equal(asdict(result), clean)


def test_a_result_with_other_entries(tmp_path):
    paths = changed_entries(SAMPLES / "result_v1.npz", tmp_path / "changed.npz")
    assert None in [outcome(mf.load_result, path) for path in paths]


def test_a_damaged_checkpoint_leads_to_the_optimum_or_is_refused(rng, tmp_path):
    def resume(path):
        return mf.solve(sample_problem(), checkpoint=path)

    mf.solve(sample_problem(), checkpoint=(sample := tmp_path / "state.npz"), max_iter=3)
    path = tmp_path / "damaged.npz"
    for paths in damaged_bytes(sample, rng, path, 60), changed_entries(sample, path):
        results = [outcome(resume, path) for path in paths]
        assert None in results
        for result in filter(None, results):
            assert result.status == "optimal" and result.objective == pytest.approx(-13, rel=1e-4)
