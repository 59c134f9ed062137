"""One --region for runs with any axes, and the command's page."""

import json

import numpy as np
import pytest

from matfree_ipm import nmr
from matfree_ipm.cli.main import main
from matfree_ipm.cli.nmr import ranges
from tests.nmr import instruments, writers

BATCH_OPTIONS = "--grids=24", "--l2=0.01"
WHOLE = (0, np.inf)


def write_batch(folder):
    """A map, a recovery and two decays of one name, between two files that cannot be read."""
    for name in ("map", "recovery", "dry", "wet"):
        (folder / name).mkdir()
    paths = [writers.geospec(folder / "map")[0], writers.put(folder / "bad.dps", "no numbers")]
    instruments.topspin(folder / "recovery")
    paths.append(folder / "recovery")
    for name, fast in (("dry", 0.7), ("wet", 0.2)):
        decay = nmr.synthetic("cpmg", 200, components=[(fast, 0.01), (1 - fast, 0.1)])
        columns = np.arange(200), 1e3 * decay.axes[0], decay.signal
        paths.append(
            writers.put(folder / name / "cpmg.dps", writers.lines(np.transpose(columns), "\t"))
        )
    return [*map(str, paths), str(folder / "missing.dps")]


@pytest.mark.parametrize(
    ("text", "kernels", "expected"),
    [
        (":8.2ms", "ir", [(0, 0.0082)]),
        (":33ms", "ir cpmg", [WHOLE, (0, 0.033)]),
        (":33ms", "cpmg diffusion", [(0, 0.033), WHOLE]),
        (":33ms", "sr diffusion", [(0, 0.033), WHOLE]),
        ("0.01:33ms", "ir diffusion cpmg", [WHOLE, WHOLE, (0.01, 0.033)]),
        ("1um2/ms:", "ir diffusion cpmg", [WHOLE, (1e-9, np.inf), WHOLE]),
        (":33ms,:", "ir cpmg", [(0, 0.033), WHOLE]),
    ],
)
def test_a_lone_range_goes_to_the_axis_of_its_unit(text, kernels, expected):
    assert ranges.limits(ranges.on_axes(ranges.region(text), kernels.split())) == expected


@pytest.mark.parametrize(
    ("text", "kernels"),
    [
        (":0.033", "ir cpmg"),
        (":33ms", "cpmg cpmg"),
        (":1um2/ms", "ir cpmg"),
        ("1um2/ms:33ms", "diffusion cpmg"),
        (":1s,:33ms", "ir diffusion cpmg"),
        (":1s,:33ms", "cpmg"),
    ],
)
def test_a_region_that_names_no_single_axis_is_refused(text, kernels):
    with pytest.raises(ValueError, match=f"--region {text} does not suit.*a range for each axis"):
        ranges.on_axes(ranges.region(text), kernels.split())


def test_reversed_limits_are_refused_before_the_work(capsys):
    with pytest.raises(SystemExit):
        main(["nmr", "unread.dps", "--region=1s:33ms"])
    assert "LOW < HIGH" in capsys.readouterr().err


def test_one_cut_off_and_exponentials_serve_decays_and_maps(tmp_path, capsys):
    t1t2, _, _, dry, _, _ = write_batch(tmp_path)
    words = "--region=:33ms", "--exponentials=1", "--json"
    assert main(["nmr", t1t2, dry, *BATCH_OPTIONS, *words]) == 0
    of_map, of_decay = json.loads(capsys.readouterr().out)
    assert of_map["regions"][0]["ranges"] == [[0, None], [0, 0.033]]
    assert of_decay["regions"][0]["fraction"] == pytest.approx(0.7, abs=0.1)
    assert of_map["exponentials"] is None and "--exponentials" in of_map["notes"][-1]
    assert len(of_decay["exponentials"]["times"]) == 1
