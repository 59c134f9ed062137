"""The one rule that chooses among the forms, preconditioners and factors of `options.py`.

An option is taken, or probed, once the work that it may save is worth what it puts at stake:

    chance × horizon × (work of the last iteration − its own work)  ≥  stake.

The stake of a probe is its work. The stake of a change is the iteration that is lost if the option
proves no better. All work is counted and not timed, so that a solve takes the same path on every
run. The numbers are in `runtime/steering.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from matfree_ipm.newton.system import NewtonSystem, Option, Step, Tolerance
from matfree_ipm.precondition.builder import Cost
from matfree_ipm.runtime.budget import Budget
from matfree_ipm.runtime.steering import Steering
from matfree_operators.base import Vector
from matfree_operators.structured.block_diagonal import BlockDiagonal


@dataclass(eq=False)
class Account:
    """The work of an option's `guesses`, and of its latest iteration, which was `age` ago."""

    option: Option
    guesses: float = 0.0
    building: float = 0.0
    solving: float = 0.0
    solves: int = 0
    age: int = 0

    def forecast(self, steering: Steering) -> float:
        """The work that it would now take to get as far as a Krylov predictor and corrector do."""
        if self.option.factored:
            return (self.building + self.solving) / steering.worth
        work = self.building + self.solving * steering.growth ** min(self.age, steering.memory)
        return work * steering.worth if self.solves == 1 else work


class Choice(NewtonSystem):
    """Starts with the first of the options, and chooses again before each iteration.

    It also chooses again when a solve fails, or runs far past the work of another option. So a
    wrong choice costs time, but never the quality of a step.
    """

    def __init__(self, options: list[Option], budget: Budget) -> None:
        self._accounts = [Account(option) for option in options]
        self._current = self._first = self._accounts[0]
        self._budget, self._steering = budget, budget.steering
        self._iterations = 0
        self._limit = math.inf  # of this iteration's work
        self._unsolved = 0.0  # the work of the current option's solves that have failed
        self._solve_work = 0.0  # of one solve of the last iteration

    @property
    def name(self) -> str:
        return self._current.option.name

    @property
    def rank(self) -> int:
        return self._current.option.rank

    @property
    def factored(self) -> bool:
        return self._current.option.factored

    @property
    def solves_are_cheap(self) -> bool:
        steering, current = self._steering, self._current
        is_cheap = self._solve_work <= steering.cheap * current.building
        # Without a factor, the estimate of memory has no room for a corrector's vectors.
        return current.option.complete or (is_cheap and self.rank > 0 and steering.cheap_correctors)

    def update(self, H: BlockDiagonal, D: BlockDiagonal) -> None:
        self._matrices, current = (H, D), self._current
        self._iterations += 1
        self._solve_work = current.solving / max(current.solves, 1)
        for account in self._accounts:
            account.age += account is not current
        self._build(self._choose())

    def solve(self, p: Vector, q: Vector, tolerance: Tolerance, start: Step | None = None) -> Step:
        resumed = start
        self._current.solves += 1
        while True:
            current = self._current
            left = math.inf if self.factored else self._limit - current.building - current.solving
            step, work = current.option.solve(p, q, tolerance, resumed, left)
            current.solving += work
            if step.residual <= 1:
                return step
            was_cut_short = work >= left
            self._unsolved += 0.0 if was_cut_short else work
            if (chosen := self._choose()) is not current:
                self._build(chosen)
                self._current.solves, resumed = current.solves, start
            elif was_cut_short:
                resumed = step
            else:
                return step

    def release(self) -> None:
        del self._matrices
        for account in self._accounts:
            account.option.release()

    def _choose(self) -> Account:
        """Probe the options that are due, the most tempting first, until one is ready or none."""
        current = self._current
        rivals = (it for it in self._accounts if it is not current)
        costs = {it: self._cost(it) for it in rivals if it.option.complete or not self.factored}
        while True:
            offers = {it: cost for it, cost in costs.items() if cost}
            due_at = {it: self._break_even(it, cost) for it, cost in offers.items()}
            due = [it for it, cost in offers.items() if due_at[it] < self._pace(it, cost)]
            best = min(due, key=due_at.__getitem__, default=current)
            if best is not current and offers[best].setup:  # a far cheaper probe may spare this one
                small = self._steering.guess * offers[best].setup
                others = (it for it, cost in offers.items() if cost.setup <= small)
                best = min([best, *others], key=due_at.__getitem__)
            if best is current or not offers[best].setup:
                break
            best.guesses += offers[best].setup * (offers[best].chance == self._steering.guess)
            costs[best] = best.option.probe(*self._matrices)
        sure = [due_at[it] for it, cost in offers.items() if it is not best and cost.chance == 1]
        self._set_limit(best, due_at.get(best, 0.0), min(sure, default=math.inf))
        return best

    def _set_limit(self, chosen: Account, expected: float, next_best: float) -> None:
        """The option that is being left counts as a sure one."""
        steering, so_far = self._steering, self._current.forecast(self._steering)
        if chosen is self._current:
            expected = so_far
        elif self._current.solving:
            next_best = min(next_best, steering.growth * so_far)
        self._limit = steering.overrun * max(expected, next_best)

    def _cost(self, account: Account) -> Cost | None:
        """An option that has just been in use is sure to take about what it took."""
        if account.solving and account.age <= 1:
            return Cost()
        return account.option.cost(*self._matrices)

    def _break_even(self, account: Account, cost: Cost) -> float:
        """The work of an iteration from which the rule holds for this option."""
        steering = self._steering
        horizon = cost.chance * self._horizon()
        # Between two factors, this leaves a margin for the errors of their costs.
        worth = steering.worth if account.option.complete and not self.factored else 1
        work = max(cost.work / worth, account.forecast(steering))
        if cost.setup:
            in_vain = steering.backoff * account.guesses * (cost.chance == steering.guess)
            return work + (cost.setup + in_vain) / (horizon * worth)
        risk = 1 - cost.chance
        return horizon * work / (horizon - risk) if horizon > risk else math.inf

    def _horizon(self) -> float:
        """The iterations that remain. A solve that has gone on for long is likely to go on."""
        by_digits = self._steering.iterations_per_digit * (1 + self.digits_left)
        return max(min(self._steering.horizon, by_digits), self._iterations / 3)

    def _pace(self, rival: Account, cost: Cost) -> float:
        """The work of an iteration. Solves that failed needed more than they took, so they add up.

        Until something has been factored, a sure option need not wait for the usual work.
        """
        steering, current = self._steering, self._current
        pace = max(current.forecast(steering), self._unsolved)
        is_sure = cost.chance == 1 and not rival.solving
        if is_sure and not (current.option.rank or self.factored):
            usual = steering.usual_steps * current.option.step_work(*self._matrices)
            return max(pace, usual, steering.negligible_work)
        return pace

    def _build(self, account: Account) -> None:
        """An option that cannot be built is given up."""
        solving = self._current.solving
        if account is not self._current:
            self._current, self._unsolved = account, 0.0
        try:
            account.building = account.option.update(*self._matrices, solving)
        except FloatingPointError:
            if account is self._first:
                raise
            self._accounts.remove(account)
            self._limit = math.inf
            return self._build(self._first)
        account.solving, account.solves, account.age = 0.0, 0, 0
        for other in self._accounts:
            other.option.stand_by(account.option)
        if (description := account.option.description) != self.description:
            self.description = description
            self._budget.log(f"solving {description}")
