import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import matfree_ipm as mf
from matfree_ipm.qap.exact import branching, supervisor, tree
from matfree_ipm.qap.instance import checked
from matfree_ipm.qap.sdp import subproblem
from matfree_ipm.qap.search import Search
from matfree_ipm.qap.symmetry import orbits
from tests.qap.reference import KINDS, cost, drawn, forced_optima, grid

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def unaided(monkeypatch):
    """With weak bounds and no search, the tree is large and has to find the optimum itself."""
    monkeypatch.setattr(subproblem, "CYCLE", 1)
    monkeypatch.setattr(Search, "near", lambda *_: None)


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_enumeration(kind, rng):
    for n in (1, 2, 4, 6):
        flow, distance, linear = drawn(kind, n, rng)
        found = mf.qap.solve(flow, distance, linear=linear)
        forced = forced_optima(flow, distance, linear)
        assert (found.status, found.proved_optimal) == ("optimal", True)
        assert found.upper_bound == pytest.approx(forced.min(), rel=1e-12, abs=0)
        assert found.upper_bound == pytest.approx(cost(flow, distance, found.permutation, linear))
        assert (found.assignment_bounds <= forced + 1e-12 * abs(forced.min())).all()


def test_orbits_are_those_of_the_symmetries():
    ring = np.roll(np.eye(6), 1, axis=0)
    facilities, locations = orbits(checked(ring, grid(2, 3)))
    assert (facilities.tolist(), locations.tolist()) == ([0] * 6, [0, 1, 0, 0, 1, 0])
    triangles = np.kron(np.eye(2), 1 - np.eye(3))
    both = np.block([[ring + ring.T, 0 * ring], [0 * ring, triangles]])  # all rows look alike
    linear = np.zeros((12, 12))
    linear[:, 0] = 1
    facilities, locations = orbits(checked(both, both, linear))
    assert facilities.tolist() == [0] * 6 + [6] * 6
    assert locations.tolist() == [0, 1, 2, 3, 2, 1] + [6] * 6


@pytest.mark.usefixtures("unaided")
def test_symmetric_branches_are_left_out(rng, monkeypatch):
    flow, distance = rng.integers(10, size=(6, 6)), grid(2, 3)
    found = mf.qap.solve(flow, distance, threads=1)
    monkeypatch.setattr(branching, "orbits", lambda it: (np.arange(it.n),) * 2)
    assert mf.qap.solve(flow, distance, threads=1).nodes > 1.5 * found.nodes


@pytest.mark.usefixtures("unaided")
def test_every_stop_has_valid_bounds_and_the_checkpoint_goes_on(rng, tmp_path, capsys):
    def interrupt(_):
        raise KeyboardInterrupt

    flow, distance = rng.integers(10, size=(2, 7, 7))
    best, given = forced_optima(flow, distance).min(), {"checkpoint": tmp_path / "tree.npz"}
    stops = [
        mf.qap.solve(flow, distance, **given, **limit)
        for limit in ({"max_iter": 0}, {"max_iter": 3}, {"time_limit": 0}, {"callback": bool})
    ]
    with pytest.raises(mf.Interrupted) as caught:
        mf.qap.solve(flow, distance, callback=interrupt, **given)
    stops += [caught.value.result, mf.qap.solve(flow, distance, verbose=True, **given)]
    statuses = "iteration_limit iteration_limit time_limit stopped interrupted optimal"
    assert [it.status for it in stops] == statuses.split()
    assert [it.nodes for it in stops[:5]] == [0, 3, 3, 3, 3]
    lower, upper = np.array([(it.lower_bound, it.upper_bound) for it in stops]).T
    assert (np.diff(lower) >= 0).all()
    assert (np.diff(upper) <= 0).all()
    assert lower[1] < lower[-1] == best == upper[-1]
    assert "lower bound" in capsys.readouterr().err
    assert mf.qap.solve(flow, distance, **given).nodes == stops[-1].nodes
    assert not [it for it in threading.enumerate() if it.name.startswith("ThreadPoolExecutor")]
    with pytest.raises(ValueError, match="belongs to another problem"):
        mf.qap.solve(distance, flow, **given)


@pytest.mark.usefixtures("unaided")
def test_a_tolerance_ends_sooner_and_is_no_proof_for_a_later_call(rng, tmp_path):
    (flow, distance), path = rng.integers(10, size=(2, 7, 7)), tmp_path / "tree.npz"
    rough = mf.qap.solve(flow, distance, tol=0.2, checkpoint=path)
    best = forced_optima(flow, distance).min()
    assert rough.status == "optimal"
    assert 0 < rough.gap <= 0.2
    assert rough.lower_bound <= best
    assert mf.qap.solve(flow, distance, checkpoint=path).lower_bound == best


def test_real_data_with_many_ties_end_within_the_tolerance(monkeypatch):
    monkeypatch.setattr(tree, "MOST_TIES", 3)
    rows = np.random.default_rng(0).random((7, 1))
    found = mf.qap.solve(np.full((7, 7), 0.1), rows + rows.T, linear=rows + 2 * rows.T)
    assert found.status == "optimal"
    assert 0 < found.gap <= 1.01e-6
    assert found.nodes < 100


@pytest.mark.usefixtures("unaided")
def test_without_room_the_search_goes_depth_first(rng, monkeypatch):
    (flow, distance), add, waiting = rng.integers(10, size=(2, 7, 7)), tree.Tree.add, [0]

    def watched(self, nodes):
        add(self, nodes)
        waiting.append(self.waiting)

    monkeypatch.setattr(tree.Tree, "add", watched)
    monkeypatch.setattr(supervisor, "USUAL_ROOM", 0)
    found = mf.qap.solve(flow, distance, threads=1)
    assert found.upper_bound == forced_optima(flow, distance).min()
    assert max(waiting) <= 7 * 6 / 2 < found.nodes


@pytest.mark.usefixtures("unaided")
def test_a_known_permutation_is_taken_up(rng):
    flow, distance = rng.integers(10, size=(2, 5, 5))
    found = mf.qap.solve(flow, distance, fixed={2: 1})
    for known in found, found.permutation.tolist():
        start = mf.qap.solve(flow, distance, fixed={2: 1}, warm_start=known, max_iter=0)
        assert start.upper_bound == found.upper_bound


def test_an_error_in_a_thread_reaches_the_caller(rng, monkeypatch):
    monkeypatch.setattr(subproblem, "certify", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mf.qap.solve(*rng.integers(10, size=(2, 5, 5)))


def test_a_checkpoint_of_format_1_is_resumed_and_a_damaged_one_refused(tmp_path):
    path = shutil.copy(SAMPLES / "qap_tree_v1.npz", tmp_path)
    flow = np.arange(36).reshape(6, 6) ** 2 % 13
    assert mf.qap.solve(flow, grid(2, 3), checkpoint=path, max_iter=0).nodes == 2
    found = mf.qap.solve(flow, grid(2, 3), checkpoint=path)
    assert found.lower_bound == forced_optima(flow, grid(2, 3)).min()
    np.savez(path, **dict(np.load(path)) | {"permutation": np.zeros(6, int)})
    with pytest.raises(ValueError, match="is damaged"):
        mf.qap.solve(flow, grid(2, 3), checkpoint=path)


@pytest.mark.parametrize(
    ("given", "error", "complaint"),
    [
        ({"polish": True}, TypeError, "polish is no setting of branch and bound"),
        ({"warm_start": [0, 0, 1]}, ValueError, "a permutation of 0 to 2"),
        ({"memory_limit": 10}, ValueError, "branch and bound for n = 3 needs"),
    ],
)
def test_a_wrong_setting_is_explained(given, error, complaint):
    with pytest.raises(error, match=complaint):
        mf.qap.solve(np.ones((3, 3)), np.ones((3, 3)), **given)


def test_a_published_optimum_is_proved(data):
    found = mf.qap.solve(*mf.qap.read(data / "qaplib" / "esc16a.dat"))
    assert (found.lower_bound, found.upper_bound) == (68, 68)
