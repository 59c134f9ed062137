"""The state of a long solve, kept in a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.driver.history import Journal
from matfree_ipm.io.files import PathLike, load_archive, save_archive
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate, Units
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.model.standard import Model
from matfree_ipm.prepare.conversion import Start
from matfree_operators.base import Vector

KIND, VERSION = "matfree-ipm checkpoint", 1
# Saving waits for this many times its own duration, so it takes at most a tenth of a solve.
SAVE_INTERVAL = 10


class Checkpoint:
    """A file holds the best point in the user's units, and the method's own state.

    The state is in the units of one presolve and scaling. Where they have changed, with another
    seed or release, the solve warm-starts from the point. Each process has a file of its own.
    """

    def __init__(self, path: PathLike, journal: Journal) -> None:
        self._journal, space = journal, journal.budget.space
        self._path = Path(
            f"{Path(path)}.{space.rank}-of-{space.ranks}" if space.ranks > 1 else path
        )
        if not self._path.parent.is_dir():
            raise ValueError(f"checkpoint: there is no folder {self._path.parent}")
        self._problem, self._due = fingerprint(journal.conversion.model), 0.0
        self._scaled: tuple[Form, Vector] | None = None
        self._saved: dict[str, Any] = {}
        if not space.any(not self._path.exists()):
            self._saved = load_archive(self._path, KIND, VERSION)
            if space.any(not self._matches("problem", self._problem)):
                raise ValueError(
                    f"the checkpoint {self._path} belongs to another problem: "
                    "delete it, or name another file"
                )
        self.has_state = not space.any("scaled" not in self._saved)

    def best_point(self) -> Start | None:
        """Take up the saved point and bound, if there is a file."""
        if not self._saved:
            return None
        space, saved = self._journal.budget.space, self._saved
        self._journal.resume(int(space.min(saved["iterations"])), space.min(saved["bound"]))
        self._journal.assess(saved["best_x"], saved["best_y"])
        return Start(saved["best_x"], saved["best_y"])

    def state(self, form: Form, parameters: Parameters) -> Iterate | None:
        """The saved iterate, if it fits this form and every process saved the same one."""
        saved, space = self._saved, form.space
        self._saved, fits = {}, self._matches("scaled", self._print(form))
        if space.any(not fits) or space.max(saved["iterations"]) > space.min(saved["iterations"]):
            return None
        form.own_barrier = bool(saved.get("own_barrier", form.own_barrier))
        barriers = form.make_barriers()
        for number, barrier in enumerate(barriers):
            barrier.t, barrier.z = saved[f"t{number}"], saved[f"z{number}"]
        for name in asdict(parameters):
            if f"steering_{name.replace('strategy', 'gear')}" in saved:
                setattr(
                    parameters, name, saved[f"steering_{name.replace('strategy', 'gear')}"].item()
                )
        return Iterate(form, saved["v"], saved["y"], barriers, Units(*saved["units"]))

    def offer(self, iterate: Iterate, parameters: Parameters) -> None:
        """Save the state between two iterations, if that is due or may be the last chance."""
        journal = self._journal
        if journal.budget.space.any(journal.budget.seconds >= self._due or journal.exhausted):
            state = {
                f"steering_{name.replace('strategy', 'gear')}": value
                for name, value in asdict(parameters).items()
            }
            for number, barrier in enumerate(iterate.barriers):
                state |= {f"t{number}": barrier.t, f"z{number}": barrier.z}
            state |= {"v": iterate.v, "y": iterate.y, "units": iterate.units}
            state["own_barrier"] = iterate.form.own_barrier
            self._save(state | {"scaled": self._print(iterate.form)})
            self.has_state = True

    @contextmanager
    def saving_at_the_end(self) -> Iterator[None]:
        """A solve that ends before the method has any state still leaves its best point."""
        try:
            yield
        finally:
            if not self.has_state and np.isfinite(self._journal.best.error):
                self._save({})

    def _save(self, state: dict[str, Any]) -> None:
        journal, started = self._journal, self._journal.budget.seconds
        best = {
            "problem": self._problem,
            "iterations": journal.iterations,
            "bound": -np.inf if journal.bound is None else journal.bound,
            "best_x": journal.best.x,
            "best_y": journal.best.y,
        }
        save_archive(self._path, KIND, VERSION, best | state)
        now = journal.budget.seconds
        self._due = now + SAVE_INTERVAL * (now - started)

    def _print(self, form: Form) -> Vector:
        if self._scaled is None or self._scaled[0] is not form:
            self._scaled = form, fingerprint(form.model)
        return self._scaled[1]

    def _matches(self, name: str, found: Vector) -> bool:
        """Up to the rounding of another machine or thread count."""
        saved, slack = self._saved.get(name), max(1e-10, 100 * self._journal.conversion.epsilon)
        if saved is None or saved.shape != found.shape or (saved[:, 0] != found[:, 0]).any():
            return False
        return bool((np.abs(saved - found)[:, 1:] <= slack * found[:, 1:2]).all())


def fingerprint(model: Model) -> Vector:
    """For each vector, and one product of each operator: its length, its size and a mix of it."""
    probe = _mixer(model.c.size)
    parts: list[Any] = [model.c, model.lower, model.upper, model.row_lower, model.row_upper]
    parts += [model.d, model.l1, model.l2, np.array([model.offset])]
    parts += [operator and operator.matvec(probe) for operator in (model.A, model.C, model.Q)]
    if model.smooth is not None:
        parts.append(model.smooth.evaluate(np.clip(probe + 1, model.lower, model.upper))[1])
    lines = []
    for part in (np.empty(0) if part is None else part for part in parts):
        # Squashed, so that a bound of 1e12 does not hide a change in the others.
        finite = np.isfinite(part)
        entries = np.arcsinh(np.where(finite, part, 0.0))
        counts = part.size + _mixer(part.size)[~finite].round(3).sum()
        lines.append((counts, np.linalg.norm(entries), entries @ _mixer(part.size)))
    return np.array(lines)


def _mixer(size: int) -> Vector:
    """Irregular numbers in (−1/2, 1/2) that no library's release can change."""
    index = np.arange(1, size + 1, dtype=np.uint64)
    return (index * index * np.uint64(2_654_435_761) % np.uint64(2**32)) / 2**32 - 0.5
