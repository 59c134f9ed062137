"""The state of a long solve, kept in a file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.driver.state.context import Context
from matfree_ipm.driver.state.state_file import StateFile, has_shapes
from matfree_ipm.io.files import PathLike
from matfree_ipm.io.fingerprint import agree, fingerprint
from matfree_ipm.io.migrations import checkpoint_from_1
from matfree_ipm.ipm.form import Form
from matfree_ipm.ipm.iterate import Iterate, Units
from matfree_ipm.ipm.parameters import Parameters
from matfree_ipm.ipm.strategies import STRATEGIES
from matfree_ipm.prepare.conversion import Start
from matfree_operators.base import Matrix

KIND, VERSION = "matfree-ipm checkpoint", 2


class Checkpoint:
    """A file holds the best point in the user's units, and the method's own state.

    The state is in the units of one presolve and scaling. Where they have changed, with another
    seed or release, the solve warm-starts from the point. Each process has a file of its own.
    """

    def __init__(self, path: PathLike, context: Context) -> None:
        self._context, self._epsilon = context, context.conversion.epsilon
        space = context.budget.space
        own = f"{Path(path)}.{space.rank}-of-{space.ranks}" if space.ranks > 1 else path
        self._file = StateFile(own, KIND, VERSION, context.budget)
        self._problem, self._saved = fingerprint(context.model), self._file.load()
        self._scaled: tuple[Form, Matrix] | None = None
        if space.any(not self._saved):
            self._saved = {}
        else:
            self._require(_is_well_formed(self._saved))
            if self._saved["format_version"] == 1:
                self._saved = checkpoint_from_1(self._saved, context.model, self._epsilon)
            if space.any(not agree(self._saved.get("problem"), self._problem, self._epsilon)):
                raise self._file.foreign()
        self.has_state = not space.any("scaled" not in self._saved)

    def best_point(self) -> Start | None:
        """Take up the saved point, if there is a file. Its bound is proved again on this data."""
        if not (saved := self._saved):
            return None
        space, incumbent = self._context.budget.space, self._context.incumbent
        self._context.history.resume(int(space.min(saved["iterations"])))
        u = None if space.any("best_u" not in saved) else saved["best_u"]
        model = self._context.model
        shapes = {"best_x": model.c.shape, "best_y": model.row_lower.shape}
        if u is not None:
            shapes["best_u"] = (sum(it.target.size for it in model.terms),)
        bounding = ["bound_y"] * (not space.any("bound_y" not in saved))
        self._require(has_shapes(saved, shapes | dict.fromkeys(bounding, model.row_lower.shape)))
        x = np.clip(saved["best_x"], model.lower, model.upper)
        for key in (*bounding, "best_y"):
            incumbent.assess(x, saved[key], u)
        return Start(x, saved["best_y"], u)

    def state(self, form: Form, parameters: Parameters) -> Iterate | None:
        """The saved iterate, if it fits this form and every process saved the same one."""
        saved, space = self._saved, form.space
        fits = agree(saved.get("scaled"), self._fingerprint(form), self._epsilon)
        if space.any(not fits) or space.max(saved["iterations"]) > space.min(saved["iterations"]):
            return None  # it may fit a later form, such as that of an operator once it is read
        self._saved = {}
        form.own_barrier = bool(saved.get("own_barrier", form.own_barrier))
        barriers = form.make_barriers()
        shapes = {"v": form.c.shape, "y": form.b.shape, "units": (2,)}
        for number in range(len(barriers)):
            size = np.size(saved.get(f"t{number}", ()))
            shapes |= {f"t{number}": (size,), f"z{number}": (size,)}
        self._require(has_shapes(saved, shapes))
        for number, barrier in enumerate(barriers):
            barrier.t, barrier.z = saved[f"t{number}"], saved[f"z{number}"]
        for name in asdict(parameters):
            if f"parameters.{name}" in saved:
                setattr(parameters, name, saved[f"parameters.{name}"].item())
        return Iterate(form, saved["v"], saved["y"], barriers, Units(*saved["units"]))

    def offer(self, iterate: Iterate, parameters: Parameters) -> None:
        """Save the state between two iterations, if that is due or may be the last chance."""
        if self._context.budget.space.any(self._file.is_due or self._context.history.exhausted):
            state = {f"parameters.{name}": value for name, value in asdict(parameters).items()}
            for number, barrier in enumerate(iterate.barriers):
                state |= {f"t{number}": barrier.t, f"z{number}": barrier.z}
            state |= {"v": iterate.v, "y": iterate.y, "units": iterate.units}
            state["own_barrier"] = iterate.form.own_barrier
            self._save(state | {"scaled": self._fingerprint(iterate.form)})
            self.has_state = True

    @contextmanager
    def saving_at_the_end(self) -> Iterator[None]:
        """A solve that ends before the method has any state still leaves its best point."""
        try:
            yield
        finally:
            if not self.has_state and np.isfinite(self._context.incumbent.best.error):
                self._save({})

    def _save(self, state: dict[str, Any]) -> None:
        incumbent = self._context.incumbent
        best = incumbent.best
        point = {
            "problem": self._problem,
            "iterations": self._context.history.iterations,
            "bound": -np.inf if incumbent.bound is None else incumbent.bound,
            "best_x": best.x,
            "best_y": best.y,
            **({} if incumbent.bounding is None else {"bound_y": incumbent.bounding}),
            **({} if best.u is None else {"best_u": best.u}),
        }
        self._file.save(lambda: point | state)

    def _require(self, holds: bool) -> None:
        if self._context.budget.space.any(not holds):
            raise self._file.damaged()

    def _fingerprint(self, form: Form) -> Matrix:
        if self._scaled is None or self._scaled[0] is not form:
            self._scaled = form, fingerprint(form.model)
        return self._scaled[1]


def _is_well_formed(saved: dict[str, Any]) -> bool:
    """What can be checked without the problem: the kind of each entry, and which must be there."""
    for key, value in saved.items():
        if key.endswith("_name"):
            is_valid = str(value) in STRATEGIES
        elif key in ("iterations", "bound", "own_barrier") or key.startswith(("param", "steer")):
            is_valid = not value.shape and value.dtype.kind in "bif" and not np.isnan(value)
        else:
            is_valid = key.startswith("format") or (value.ndim > 0 and value.dtype.kind == "f")
        if not is_valid:
            return False
    return saved.keys() >= {"problem", "iterations", "bound", "best_x", "best_y"}
