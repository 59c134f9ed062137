"""What the phases of one solve share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NoReturn

from matfree_ipm.driver import last_solve
from matfree_ipm.driver.black_boxes import BlackBoxes
from matfree_ipm.driver.state.history import History, Termination
from matfree_ipm.driver.state.incumbent import Incumbent
from matfree_ipm.ipm.form import Form
from matfree_ipm.memory import room_for
from matfree_ipm.model.plan import make_plan
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.settings import Settings
from matfree_ipm.model.structure import structure_of
from matfree_ipm.newton.system import NewtonSystem
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.prepare.prepared import Prepared
from matfree_ipm.runtime import steering
from matfree_ipm.runtime.budget import Budget, OutOfTime
from matfree_ipm.runtime.space import Space
from matfree_ipm.verify.floors import Balance
from matfree_ipm.verify.optimality import Assessment
from matfree_ipm.verify.verdict import Test
from matfree_operators.base import Operator, Vector


class Restart(Exception):
    """The method is to start again: on another form of the problem, or on the `Context`'s own."""

    def __init__(self, prepared: Prepared | None) -> None:
        self.prepared = prepared


class Context:
    """The state of one solve. The phases solve `model`.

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
        self._black_boxes = BlackBoxes(conversion, settings, budget)
        self._prepared: Prepared | None = None
        self._learning: tuple[Knowledge, Operator, Operator | None] | None = None

    def prepared(self) -> Prepared:
        """The presolved and scaled model, which is made once."""
        if self._prepared is None:
            self._prepared = Prepared(self._black_boxes.stored_in(self.model), self.budget)
        return self._prepared

    def reduced(self) -> Prepared:
        """What the interior-point method starts on. Polishing needs every bound to stay."""
        prepared = self.prepared()
        return prepared if self.settings.polish else prepared.reduced(self.budget)

    def read_if_due(self, newton: NewtonSystem) -> None:
        """Raises `Restart` once the black boxes are known to be sparse."""
        if self._black_boxes.are_read(newton):
            self._start_again()

    def restart_if_misread(self) -> None:
        """Raises `Restart`, to go on from products, if what was read fails at the best point."""
        if self._black_boxes.are_misread(self.incumbent.best.x, self.incumbent.best.y):
            self._start_again()

    def _start_again(self) -> NoReturn:
        self._prepared = self._learning = None
        raise Restart(None)

    def balance(self) -> Balance:
        """Give the verifier its floors, without which its tests are stricter than they need be."""
        verifier = self.incumbent.verifier
        verifier.balance = verifier.balance or self.prepared().balance()
        return verifier.balance

    def assess_with_floors(
        self, x: Vector, y: Vector, u: Vector | None, lifted: bool = False
    ) -> Assessment:
        """`Incumbent.assess`. The floors take products, so they are found only if a test fails that
        they may decide."""
        point = self.incumbent.assess(x, y, u, lifted)
        if (
            point.examined
            and not point.passes
            and point.verdict.test is not Test.OBJECTIVE
            and self.incumbent.verifier.balance is None
        ):
            self.balance()
            return self.incumbent.assess(x, y, u, lifted)
        return point

    def learn_about(self, form: Form, prepared: Prepared) -> Knowledge:
        """For the operators of this form. A warm start takes over what the last solve learnt."""
        # Without terms, K is A, which `read_if_due` reads.
        reads_sparse = self.settings.read_sparse and bool(self.model.terms)
        knowledge, Q = Knowledge(*prepared.units(), reads_sparse), form.Q and form.Q.op
        earlier = last_solve.take()
        if earlier and self.settings.warm_start is not None and form.space.ranks == 1:
            knowledge.adopt(earlier, form.K, Q, self.budget)
        self._learning = knowledge, form.K, Q
        return knowledge

    @contextmanager
    def keeping_knowledge(self) -> Iterator[None]:
        """Keep what was learnt for the next solve, unless this one ends with an error or Ctrl-C."""
        try:
            yield
        except (Termination, OutOfTime):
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

    def move_sides(self, lower: Vector, upper: Vector, share: float) -> None:
        """Start again with row sides that differ from the user's by rounding."""
        conversion, self._prepared = self.conversion, None
        self.model = stated = replace(conversion.model, row_lower=lower, row_upper=upper)
        if conversion.stated is not conversion.model:
            stated = replace(conversion.stated, row_lower=lower, row_upper=upper)
        self.incumbent = Incumbent(conversion, self.settings, self.model, stated)
        self.allowances += (
            f"The rows agree only to rounding ({share:.0e} of their sides), and were made to meet.",
        )
