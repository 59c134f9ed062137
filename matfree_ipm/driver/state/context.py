"""The state of one solve, and the changes of its model that make a method start again."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import Enum

import numpy as np

from matfree_ipm.driver.state import last_solve
from matfree_ipm.driver.state.black_boxes import as_stored
from matfree_ipm.driver.state.history import History, LimitReached
from matfree_ipm.driver.state.incumbent import Incumbent
from matfree_ipm.driver.state.standing import Standing
from matfree_ipm.ipm.form import Form
from matfree_ipm.memory import room_for
from matfree_ipm.model.plan import make_plan
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model
from matfree_ipm.model.structure import structure_of
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.prepare.conversion import Conversion, Start
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime import steering
from matfree_ipm.runtime.budget import Budget, OutOfTime
from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.verdict import Test
from matfree_operators.base import DOUBLE, Operator, Vector

# A warm start is at most this far into the interior. A first-order point with a larger error has
# not found its support, and starting from it saves nothing.
MOST_DISTANCE = 0.1


class Outcome(Enum):
    """What a run or a remedy has come to. One that has come to nothing returns None."""

    OPTIMAL = Status.OPTIMAL
    INFEASIBLE = Status.INFEASIBLE
    UNBOUNDED = Status.UNBOUNDED
    FEASIBLE = "feasible"  # ends only the search for a feasible point
    START_AGAIN = "start again"  # the context has another prepared model


class Context:
    """The methods of the `plan` solve `model`, from `start` if there is one.

    `allowances` are sentences for the message, on rounding in the data that was allowed for.
    """

    def __init__(self, problem: Problem, settings: Settings, space: Space) -> None:
        structure = structure_of(problem, space)
        self.plan = make_plan(structure, settings, steering.current())
        room = room_for(problem, structure, self.plan, settings, space)
        budget = Budget(space, settings.time_limit, room)
        self.settings, self.budget = settings, budget
        with budget.unhurried():
            self.conversion = conversion = Conversion(problem, budget, structure)
        self.model, self.allowances = conversion.model, problem.allowances
        self.history = History(conversion, settings, budget)
        self.incumbent = Incumbent(conversion, settings, conversion.model, conversion.stated)
        if self.history.table:
            budget.log = self.history.table.note
        self.reads_sparse = settings.read_sparse and settings.is_automatic and space.ranks == 1
        self.reads_sparse &= conversion.epsilon < 100 * DOUBLE
        self._stored: Model | None = None
        self.start: Start | None = None
        self._unreduced: Prepared | None = None
        self._prepared: Prepared | None = None
        self._learning: tuple[Knowledge, Operator, Operator | None] | None = None

    @property
    def best(self) -> Standing:
        return self.incumbent.best

    @property
    def bound(self) -> float | None:
        return self.incumbent.bound

    def balance(self) -> Balance:
        """Give the verifier its floors, without which its tests are stricter than they need be."""
        balance = self.incumbent.verifier.balance or self._scaled().balance()
        self.incumbent.use_balance(balance)
        return balance

    def assess(
        self, x: Vector, y: Vector, u: Vector | None = None, lifted: bool = False
    ) -> Standing:
        """The floors take products, so they are found only if a test fails that they may decide."""
        point = self.incumbent.assess(x, y, u, lifted)
        fails_later = point.passes_residuals and not point.passes
        has_no_floor = point.verdict.test is Test.OBJECTIVE and self.model.structure.is_nonnegative
        may_pass = fails_later and not has_no_floor
        if may_pass and self.incumbent.verifier.balance is None:
            self.balance()
            return self.incumbent.assess(x, y, u, lifted)
        return point

    def accept_start(self, lifted: bool = False) -> Outcome | None:
        """If the start is optimal as it is, with nothing left that a run would add."""
        if (start := self.start) is None:
            return None
        x = np.clip(start.x, self.model.lower, self.model.upper)
        y = np.zeros(self.model.row_lower.size) if start.y is None else start.y
        point = self.assess(x, y, start.u, lifted)
        is_finished = start.polished or not self.settings.polish
        if not (is_finished and self.incumbent.suffices(point, not start.claimed)):
            return None
        self.incumbent.accept(point, exact=True)
        return Outcome.OPTIMAL

    def start_from_best(self) -> None:
        """Let the next method go on from the best point so far, if that is near enough."""
        if (best := self.incumbent.best).error <= MOST_DISTANCE:
            self.start = Start(best.x, best.y, best.u)

    def prepared(self) -> Prepared:
        """What the interior-point method works on. Polishing needs every bound to stay."""
        if self._prepared is None:
            self.balance()
            scaled = self._scaled()
            self._prepared = scaled if self.settings.polish else scaled.reduced(self.budget)
        return self._prepared

    def store(self) -> Outcome | None:
        """Start again as if sparse black boxes were stored, which allows exact scaling."""
        if not self.reads_sparse or self._stored:
            return None
        self._stored, self.reads_sparse = as_stored(self.model, self.budget), False
        if self._stored is None:
            return None
        self.budget.log("starting again as if the operators were stored")
        return self._prepare_anew()

    def undo_reductions(self) -> Outcome | None:
        """Start again on the whole LP, if the method ran on a reduced one."""
        if (unreduced := self.prepared().unreduced) is None:
            return None
        self.budget.log("starting again without the reductions")
        self._prepared, self.start = unreduced, None
        return Outcome.START_AGAIN

    def move_sides(self, lower: Vector, upper: Vector, share: float) -> Outcome:
        """Start again with row sides that differ from the user's by rounding."""
        conversion, self.start = self.conversion, None
        self.model = stated = replace(conversion.model, row_lower=lower, row_upper=upper)
        if conversion.stated is not conversion.model:
            stated = replace(conversion.stated, row_lower=lower, row_upper=upper)
        self.incumbent = Incumbent(conversion, self.settings, self.model, stated)
        self.allowances += (
            f"The rows agree only to rounding ({share:.0e} of their sides), and were made to meet.",
        )
        return self._prepare_anew()

    def _scaled(self) -> Prepared:
        """Made once for the verifier's floors and the interior-point method."""
        if self._unreduced is None:
            self._unreduced = Prepared(self._with_entries(), self.budget)
        return self._unreduced

    def _with_entries(self) -> Model:
        stored = self._stored or self.model
        return self.model if stored is self.model else replace(self.model, A=stored.A, Q=stored.Q)

    def _prepare_anew(self) -> Outcome:
        self._unreduced = self._prepared = self._learning = None
        self.incumbent.use_balance(None)
        return Outcome.START_AGAIN

    def learn_about(self, form: Form, prepared: Prepared) -> Knowledge:
        """For the operators of this form. A warm start takes over what the last solve learnt."""
        knowledge = Knowledge(*prepared.units(), self.reads_sparse, form.Q and form.Q.test_read)
        Q = form.Q and form.Q.op
        earlier = last_solve.take()
        if earlier and self.settings.warm_start is not None and form.space.ranks == 1:
            knowledge.adopt(earlier, form.K, Q, self.budget)
        self._learning = knowledge, form.K, Q
        return knowledge

    def as_read(self) -> Model:
        """The prepared model, with the entries of A if the method has read them."""
        model = self.prepared().model
        if self._learning is None or self._learning[1] is not model.A:
            return model
        return replace(model, A=self._learning[0].known("K", model.A))

    @contextmanager
    def keeping_knowledge(self) -> Iterator[None]:
        """Keep what was learnt for the next solve, unless this one ends with an error or Ctrl-C."""
        try:
            yield
        except (LimitReached, OutOfTime):
            self._keep_knowledge()
            raise
        self._keep_knowledge()

    def _keep_knowledge(self) -> None:
        if self._learning and self._learning[0].nbytes:
            knowledge, K, Q = self._learning
            knowledge.seal(K, Q)
            problem = self.conversion.problem
            terms = (term.op for _, term in problem.named_terms() if term.counts_products)
            last_solve.keep(knowledge, (problem.A, problem.Q, *terms))
