"""The rule of `Choice`, on options whose work is made up, and its choices on real problems."""

import numpy as np
import pytest

import matfree_ipm as mf
from experiments import assortment
from matfree_ipm.newton.choice import Choice
from matfree_ipm.newton.system import Option, Step, Tolerance
from matfree_ipm.precondition.builder import Cost
from matfree_ipm.runtime.steering import Steering
from tests import planted

UNIT = 1e9  # far above the work that is negligible
GUESS, PROMISE = Steering.guess, Steering.promise


class Fake(Option):
    """Each solve needs `solving`. Its first cost is `stated`, and a probe gives `probed`."""

    def __init__(self, name, solving, stated=None, probed=None, complete=False):
        self.name = self.description = name
        self.solving, self.stated, self.probed = solving, stated, probed
        self.complete = self.factored = complete
        self.probes = self.spent = 0

    def cost(self, H, D):
        return self.stated and Cost(UNIT * self.stated[0], UNIT * self.stated[1], self.stated[2])

    def probe(self, H, D):
        self.probes += 1
        self.stated = self.probed or self.stated
        return self.probed and self.cost(H, D)

    def update(self, H, D, solving):
        if self.solving is None:
            raise FloatingPointError
        return UNIT * self.stated[0] if self.complete else 0.0

    def solve(self, p, q, tolerance, start, limit):
        work = min(UNIT * self.solving, limit)
        self.spent += work / UNIT
        return Step(p, q, 0.5 if work == UNIT * self.solving else 2.0, 1), work


def course(*options, iterations=8):
    """The option that ends each iteration. Every solve must converge."""
    choice, names = Choice(list(options), planted.budget()), ""
    for _ in range(iterations):
        choice.update(None, None)
        assert all(choice.solve(None, None, Tolerance(1, 1)).residual <= 1 for _ in range(2))
        names += choice.name
    return names


@pytest.mark.parametrize(("setup", "names"), [(100, "abbbbbbb"), (1000, "aaaaaaaa")])
def test_a_factor_is_bought_if_the_iterations_to_come_repay_it(setup, names):
    factor = Fake("b", 0.1, (4, setup, 1), (4, 0, 1), complete=True)
    assert course(Fake("a", 5), factor) == names


def test_a_setup_is_paid_in_the_end_if_the_solve_goes_on():
    factor = Fake("b", 0.1, (4, 1000, 1), (4, 0, 1), complete=True)
    assert course(Fake("a", 5), factor, iterations=200).endswith("b")


def test_a_promise_is_tried_and_kept_if_it_holds():
    assert course(Fake("a", 5), Fake("b", 1, (2, 0, PROMISE))) == "abbbbbbb"


def test_a_false_promise_is_cut_short_and_not_tried_again():
    liar = Fake("b", 1000, (2, 0, PROMISE))
    assert course(Fake("a", 5), liar) == "aaaaaaaa"
    assert 0 < liar.spent < 30


def test_guesses_that_find_nothing_take_a_small_share_of_the_work():
    first, empty = Fake("a", 50), Fake("b", 1, (0, 4, GUESS))
    course(first, empty, iterations=30)
    assert 0 < 4 * empty.probes < 0.03 * first.spent


def test_an_option_that_cannot_be_built_is_given_up():
    assert course(Fake("a", 5), Fake("b", None, (1, 0, 1), complete=True)) == "aaaaaaaa"


def test_a_factor_is_not_left_for_krylov_steps():
    factor = Fake("a", 50, (50, 0, 1), complete=True)
    assert course(factor, Fake("b", 1, (1, 0, PROMISE))) == "aaaaaaaa"


def solved(make, size, **settings):
    steps, problem = [], assortment.problem({"case": make, "size": size, "seed": 0})
    result = mf.solve(problem, callback=lambda state: steps.append(state.newton_step), **settings)
    assert result.status == "optimal"
    return result, steps


def test_the_partial_factor_is_chosen_early_for_a_smoothing_operator():
    result, steps = solved("spectral_lines", 2048)
    assert all("partial Cholesky" in it for it in steps[3:]) and result.products < 1000


def test_the_diagonal_stays_where_nothing_beats_it_and_the_probes_cost_little():
    result, steps = solved("positive_pursuit", 8192)
    assert set(steps) == {"in dy with the diagonal"}
    assert result.products < 1.25 * solved("positive_pursuit", 8192, rank=0)[0].products


def test_sparse_rows_are_read_and_factored_beside_a_dense_q(rng):
    keywords = assortment.quadratic(1800, rng)
    root = rng.standard_normal((5, 1800))
    keywords["Q"] = planted.products_only(keywords["Q"] + root.T @ root)
    keywords["A"], steps = planted.products_only(keywords["A"]), []
    limit = mf.memory.estimate(problem := mf.Problem(**keywords)) + 2e7
    result = mf.solve(problem, memory_limit=limit, callback=lambda it: steps.append(it.newton_step))
    assert result.status == "optimal" and "in dx with a factor of the sparse parts" in steps
    assert np.abs(keywords["A"] @ result.x - keywords["b"]).max() < 1e-5
