"""The phase for large fits with kinks, against the interior-point method and plain NumPy."""

import numpy as np
import pylops
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import matfree_ipm as mf
from matfree_ipm.driver.methods import hand_over
from matfree_ipm.first_order.circulant import Fourier, Majorant, hidden_shape
from matfree_ipm.first_order.splitting.method import Splitting
from matfree_ipm.first_order.splitting.parts import Block, NormBlock
from matfree_ipm.model.plan import LEAST_UNKNOWNS
from matfree_ipm.terms import L1, L2, L21, TV, EuclideanBall, Huber, L1Ball, Nuclear, Poisson
from tests.planted import model_of, verifier_of

SHAPE, N = (45, 48), 45 * 48


def blur(mode):
    def product(x):
        return ndimage.gaussian_filter(x.reshape(SHAPE), 1.2, mode=mode).ravel()

    return LinearOperator((N, N), product, product, dtype=float)


def keywords_of(kind, rng):
    truth = np.kron(rng.random((3, 4)), np.ones((15, 12))).ravel()
    noise, C, tv = 0.02 * rng.standard_normal(N), blur("wrap"), TV(0.01, SHAPE)
    d, kept = C @ truth + noise, np.sort(rng.permutation(N)[: N // 2])
    fit, R = {"C": C, "d": d}, pylops.Restriction(N, kept)
    match kind:
        case "periodic":
            return fit | {"terms": [tv]}
        case "edges and bounds":
            return {"C": blur("constant"), "d": d, "terms": [tv], "lower": 0.2, "upper": 0.8}
        case "weights":
            weights = 0.02 * rng.random((2, *SHAPE)) * (rng.random(SHAPE) < 0.9)
            return {"terms": [L2(0.5 + rng.random(N), None, d), TV(weights, SHAPE, False)]}
        case "penalties":
            return fit | {"terms": [tv], "l1": 0.01, "l2": 0.01}
        case "complex":
            scan = pylops.Restriction(N, kept, dtype=complex) @ pylops.signalprocessing.FFT2D(SHAPE)
            data = scan.matvec(truth + 1j * d)
            return {"C": scan, "d": data, "terms": [tv], "domain": "complex"}
        case "equations":
            return {"A": R, "b": truth[kept], "terms": [tv]}
        case "ball":
            return {"terms": [EuclideanBall(np.linalg.norm(noise), C, d), tv]}
        case "impulses":
            return {"terms": [L1(0.02, None, np.where(noise > 0.03, 1, truth)), tv]}
        case "counts":
            return {"terms": [Poisson(None, rng.poisson(20 * truth), 0.1), TV(0.3, SHAPE)]}
        case "colours":
            colours = d.reshape(30, 24, 3)
            return {"terms": [L2(1, None, colours), TV(0.05, colours.shape, axes=(0, 1))]}
        case "blocks":
            x = mf.Unknowns(u=(30, 24), w=(2, 30, 24))
            slope = pylops.Gradient((30, 24), kind="forward") @ x.u - x.w
            terms = [L21(0.03, slope, axes=0), TV(0.06, (2, 30, 24), op=x.w, axes=(1, 2))]
            return {"C": x.u, "d": d.reshape(SHAPE)[:30, :24], "terms": terms}
        case "frame":
            return {"C": R, "d": d[kept], "terms": [L21(0.05, groups=np.arange(N) // 4)]}
        case "intervals":
            sides = {
                "row_lower": np.minimum(d[kept], 0.7),
                "row_upper": np.where(d[kept] > 0.7, np.inf, d[kept]),
            }
            return {"l1": 1, "A": mf.operators.SubsampledDCT(N, kept), **sides}
        case "no grid":
            groups = L21(0.05, groups=np.arange(N) // 4)
            return {"terms": [Huber(1, None, d, delta=0.1), groups, L1Ball(300.0)]}


def phases_of(result):
    return {line.phase for line in result.history}


KINDS = "periodic, edges and bounds, weights, penalties, complex, equations, ball, impulses, counts"


@pytest.mark.parametrize(
    "kind", [*KINDS.split(", "), "colours", "blocks", "frame", "intervals", "no grid"]
)
def test_it_finishes_at_the_interior_point_objective(rng, kind):
    problem = mf.Problem(**keywords_of(kind, rng))
    quick, plain = mf.solve(problem, tol=1e-4), mf.solve(problem, first_order=False, tol=1e-5)
    assert quick.status == plain.status == "optimal" and phases_of(quick) == {"first order"}
    assert quick.iterations <= 5
    assert quick.objective == pytest.approx(plain.objective, rel=1.1e-4)
    assert mf.solve(problem, tol=1e-4, warm_start=quick).iterations == 0


@pytest.mark.parametrize(("of_x", "of_data"), [(1e-40, 1.0), (1.0, 1e45), (1e6, 1e-6)])
def test_the_units_change_neither_the_answer_nor_the_steps(rng, of_x, of_data):
    """Its transforms are in single precision, whose range ends near 1e38."""
    d = keywords_of("periodic", rng)["d"]

    def solve(s, t):
        C, term = blur("wrap") * (t / s), TV(0.01 * t * t / s, SHAPE)
        return mf.least_squares(C, t * d, terms=[term], tol=1e-5)

    usual, other = solve(1.0, 1.0), solve(of_x, of_data)
    assert other.status == "optimal" and other.iterations <= usual.iterations + 1
    assert other.objective == pytest.approx(usual.objective * of_data**2, rel=2e-5)


def test_a_periodic_blur_costs_next_to_no_products(rng):
    assert mf.solve(mf.Problem(**keywords_of("periodic", rng))).products < 100


def steps_of(problem, monkeypatch, tol):
    sweep, steps = Splitting.sweep, []
    monkeypatch.setattr(Splitting, "sweep", lambda it, at: steps.append(at.size) or sweep(it, at))
    assert mf.solve(problem, tol=tol).status == "optimal"
    return sum(steps)


@pytest.mark.parametrize("kind", ["periodic", "edges and bounds", "impulses", "blocks", "frame"])
def test_few_steps_reach_a_dual_point(rng, monkeypatch, kind):
    assert steps_of(mf.Problem(**keywords_of(kind, rng)), monkeypatch, 1e-5) < 700


def test_a_term_that_vanishes_does_not_freeze_the_others(rng, monkeypatch):
    """The weight is so large that the differences are 0, and their size is mere error."""
    C, D = rng.standard_normal((30, 30)), rng.standard_normal((12, 30))
    terms = [Huber(1, C, rng.standard_normal(30), delta=0.1), Nuclear(50, D, shape=(3, 4))]
    assert steps_of(mf.Problem(terms=terms), monkeypatch, 1e-5) < 5000


def test_differences_are_bounded_by_their_periodic_filter(rng):
    D, fourier = pylops.Gradient(SHAPE, kind="forward"), Fourier([SHAPE], False)
    bound = Majorant(lambda v: D.rmatvec(D.matvec(v)), fourier, 2e-16, rng)
    np.testing.assert_allclose(bound.symbol, fourier.grids[0].laplacian((0, 1)), atol=1e-9)


def test_the_interior_point_method_goes_on_from_its_point(rng, monkeypatch):
    problem = mf.Problem(**keywords_of("equations", rng))
    monkeypatch.setattr(hand_over, "KINKED_STEPS", 0)
    both, cold = (mf.solve(problem, first_order=it, tol=1e-9) for it in (True, False))
    later = [line for line in both.history if line.phase == "interior point"]
    assert both.status == "optimal" and later[0].objective < 1.0001 * cold.objective
    assert len(later) < cold.iterations


@pytest.mark.parametrize("d", [0.0, 3.0])
def test_a_constant_picture_is_its_own_answer(d):
    result = mf.solve(mf.Problem(terms=[L2(1, None, np.full(N, d)), TV(1, SHAPE)]))
    assert result.status == "optimal" and np.allclose(result.x, d)


def test_a_ball_that_cannot_be_met_is_still_found_infeasible(rng):
    problem = mf.Problem(terms=[EuclideanBall(1, None, -rng.random(N)), TV(1, SHAPE)], lower=0)
    assert mf.solve(problem).status == "infeasible"


def test_a_limit_that_only_the_first_phase_can_keep_ends_the_solve_after_it(rng, monkeypatch):
    d = np.kron(rng.random((4, 4)), np.ones((40, 40))) + 0.1 * rng.standard_normal((160, 160))
    problem = mf.Problem(terms=[L2(1, None, d.ravel()), TV(0.1, d.shape)])
    assert mf.solve(problem, tol=1e-3, memory_limit=2e7).status == "optimal"
    monkeypatch.setattr(Splitting, "begin", lambda *_: False)
    result = mf.solve(problem, memory_limit=2e7)
    assert result.status == "stalled" and not result.iterations
    assert f"raise it to {mf.memory.estimate(problem)} bytes" in result.message


def test_a_lifted_point_must_still_fit_a_faint_column():
    """The objective is within 1e-9 of its least, and the dual point is exact."""
    terms = [L2(np.array([1, 1e-10]), None, [1.0, 1.0]), L1(1, np.array([[1.0, 0]]), 3)]
    verifier, u = verifier_of(terms=terms), np.array([1.0, 0, -1])
    assert verifier.examine(np.array([2.0, 1]), np.empty(0), u, lifted=True).assessment.passes
    unfitted = verifier.examine(np.array([2.0, 0]), np.empty(0), u, lifted=True).assessment
    assert not unfitted.passes and unfitted.verdict.test.value == "column test"


@pytest.mark.parametrize("domain", ["real", "complex"])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize(
    ("dims", "axes"),
    [((2100,), None), ((180, 170), None), ((9, 7, 3), (0, 1)), ((3, 9, 7), (1, 2))],
)
def test_the_fused_step_is_the_general_one(rng, dims, axes, isotropic, domain):
    points = [dims[k] for k in axes or range(len(dims))]
    weights = rng.random(points) * (rng.random(points) < 0.8)
    terms = [TV(weight, dims, isotropic, axes=axes) for weight in (0.7, weights)]
    for it in model_of(terms=[*terms, L1(0.5, None, rng.random(dims))], domain=domain).terms:
        blocks = Block(it, None), NormBlock(it, None, it.term)
        for step in (0.5, 0.2, 0.9):
            x = rng.standard_normal(it.op.shape[1])
            np.testing.assert_allclose(*(it.ascend(x, step) for it in blocks), atol=1e-12)
        np.testing.assert_allclose(*(block.multiplier() for block in blocks), atol=1e-12)


@pytest.mark.parametrize(("mode", "is_exact"), [("wrap", True), ("constant", False)])
def test_the_circulant_bound_is_close_above_the_normal_matrix(rng, mode, is_exact):
    C, fourier = blur(mode), Fourier([SHAPE], False)
    bound = Majorant(lambda v: C @ (C @ v), fourier, 2e-16, rng)
    root = 1 / np.sqrt(bound.symbol + 1e-9)
    v = rng.standard_normal(N)
    for _ in range(40):
        v = fourier.times(root, C @ (C @ fourier.times(root, v / np.linalg.norm(v))))
    assert bound.is_exact == is_exact and 0.7 < np.linalg.norm(v) < 1.15


def test_a_small_fit_has_no_such_phase(rng):
    assert N >= LEAST_UNKNOWNS
    result = mf.solve(mf.Problem(terms=[L2(1, None, rng.random(100)), TV(0.1, (10, 10))]))
    assert phases_of(result) == {"interior point"}


@pytest.mark.parametrize("mode", ["wrap", "reflect"])
@pytest.mark.parametrize("shape", [(1200,), (30, 40), (48, 25), (20, 24, 30)])
def test_an_impulse_shows_the_shape_that_a_flat_filter_works_on(shape, mode):
    impulse = np.eye(1, np.prod(shape)).reshape(shape)
    assert hidden_shape(ndimage.gaussian_filter(impulse, 1.5, mode=mode).ravel()) == shape
