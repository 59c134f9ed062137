import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space

import matfree_ipm as mf
from matfree_ipm.qap.instance import checked
from matfree_ipm.qap.reduction import usable
from matfree_ipm.qap.sdp.certificate import Dual, certify
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_ipm.qap.sdp.solve import needed_bytes
from matfree_ipm.qap.sdp.subproblem import Subproblem, with_cell
from tests.qap.reference import drawn, forced_optima, grid

SAMPLES = Path(__file__).parents[1] / "samples"
RING = np.roll(np.eye(5), 1, axis=0)


def bound(flow, distance, **given):
    return mf.qap.bound(flow, distance, "sdp", **given)


@pytest.fixture
def loose():
    """An instance whose relaxation leaves a gap."""
    return np.random.default_rng(1).integers(10, size=(2, 10, 10))


def test_any_dual_point_gives_bounds_even_where_rounding_is_large(rng):
    for size in (0.0, 1.0, 1e17):
        flow, distance, linear = drawn("plain", 5, rng)
        lifted = Lifted(checked(flow, distance, linear))
        dual = Dual(rng.standard_normal((25, 3)), np.full((25, 10), size * rng.random()))
        dual.multipliers[:, 5:] *= -1  # these equations cancel, but not in floating point
        _, lower, bounds = certify(lifted, dual)
        forced = forced_optima(flow, distance, linear)
        assert lower <= forced.min()
        assert (bounds <= forced).all()


def test_the_result_holds_matrices_that_meet_the_claim(loose):
    found = bound(*loose, tol=1e-5)
    Y, ones, other = found.result.x, np.ones(10), 1 - np.eye(10)
    V = null_space(np.r_[np.kron(np.eye(10), ones), np.kron(ones, np.eye(10))] - 1 / 10)
    assert found.status == "optimal"
    assert found.lower_bound < found.upper_bound - 1
    assert Y.min() >= 0
    assert Y.trace() == pytest.approx(10, 1e-5)
    assert not Y[np.kron(other, other) + np.eye(100) == 0].any()
    assert np.linalg.norm(Y - V @ V.T @ Y) <= 1e-5 * np.linalg.norm(Y)
    assert np.linalg.eigvalsh(Y)[0] >= -1e-5 * np.linalg.norm(Y)
    assert np.vdot(np.kron(*loose), Y) == pytest.approx(found.lower_bound, 2e-5)
    assert np.linalg.eigvalsh(V.T @ found.result.y @ V)[0] >= -1e-9
    bounds = [it.bound for it in found.result.history]
    assert bounds == sorted(bounds)
    assert bound(*loose, tol=1e-5, warm_start=found.result).result.iterations <= 2


def test_a_tolerance_beyond_single_precision_is_met_and_one_beyond_double_stalls():
    assert bound(RING, grid(1, 5), tol=1e-9).status == "optimal"
    found = bound(RING, grid(1, 5), tol=1e-16)
    assert (found.status, found.rounded_bound) == ("stalled", 8)


def test_a_subproblem_gives_a_permutation_the_bound_that_its_parent_gave(loose):
    instance = checked(*loose)
    root = Subproblem(instance, instance.allowed, None)
    for _ in range(10):
        root.splitting.step()
    allowed = usable(with_cell(with_cell(instance.allowed, 0, 3), 5, 5))
    child = Subproblem(instance, allowed, root.as_parent())
    slacks = root.lifted.costs - root.splitting.start().S, child.lifted.costs
    whole = np.array([3, 0, 1, 2, 4, 5, 6, 7, 8, 9])
    x, own = root.lifted.vector(whole), child.lifted.vector(child.reduction.part(whole))
    S = root.as_parent().narrowed(np.flatnonzero(allowed & (allowed.sum(axis=0) > 1)), [3, 55], 8).S
    assert own @ (slacks[1] - S) @ own + child.lifted.constant == pytest.approx(x @ slacks[0] @ x)


def test_published_value_and_probing(data):
    found = bound(*mf.qap.read(data / "qaplib" / "nug12.dat"))
    assert (found.status, found.rounded_bound, found.upper_bound) == ("optimal", 568, 578)
    assert 0.1 < (found.assignment_bounds > 578).mean() < 0.8


def test_limits_and_ctrl_c_leave_a_bound_and_a_checkpoint(loose, tmp_path, capsys):
    def interrupt(state):
        if state.iteration == 5:
            raise KeyboardInterrupt

    given = {"tol": 1e-4, "checkpoint": tmp_path / "state.npz"}
    assert bound(*loose, time_limit=0, **given).status == "time_limit"
    first = bound(*loose, max_iter=2, verbose=True, **given)
    assert first.status == "iteration_limit"
    assert "bound" in capsys.readouterr().err
    assert bound(*loose, max_iter=0, **given).lower_bound == pytest.approx(first.lower_bound, 1e-5)
    assert bound(*loose, callback=lambda _: True, **given).result.iterations == 3
    with pytest.raises(mf.Interrupted) as caught:
        bound(*loose, callback=interrupt, **given)
    last = bound(*loose, **given)
    assert first.lower_bound < caught.value.result.lower_bound < last.lower_bound
    assert last.result.history[0].iteration == 5
    with pytest.raises(ValueError, match="belongs to another problem"):
        bound(*loose[::-1], **given)


def test_a_checkpoint_of_format_1_is_resumed(tmp_path):
    path = shutil.copy(SAMPLES / "qap_semidefinite_v1.npz", tmp_path)
    found = bound(RING, grid(1, 5), checkpoint=path)
    assert (found.status, found.result.history[0].iteration) == ("optimal", 2)


def test_a_solve_keeps_to_its_memory_estimate(rng):
    flow, distance = rng.integers(10, size=(2, 14, 14))
    bound(RING, grid(1, 5), tol=1e-10)
    tracemalloc.start()
    bound(flow, distance, tol=1e-2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / needed_bytes(14 * 14) <= 1


@pytest.mark.parametrize(
    ("n", "given", "complaint"),
    [
        (900, {}, r"semidefinite relaxation for n = 900 .* GiB"),
        (9, {"memory_limit": 1e5}, "memory_limit is 97.7 KiB"),
        (3, {"linear_solver": "cg"}, "linear_solver is a setting of the linear programs"),
        (3, {"warm_start": np.ones(9)}, "warm_start must be the `result`"),
    ],
)
def test_what_cannot_be_done_is_refused(n, given, complaint):
    with pytest.raises(ValueError, match=complaint):
        bound(np.ones((n, n)), np.ones((n, n)), **given)
