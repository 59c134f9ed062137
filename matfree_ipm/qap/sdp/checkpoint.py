"""The state of the splitting method, kept in a file."""

from __future__ import annotations

import numpy as np

from matfree_ipm.driver.state.state_file import StateFile, has_shapes
from matfree_ipm.io.files import PathLike
from matfree_ipm.qap.sdp.lifted import Lifted
from matfree_ipm.qap.sdp.splitting import Splitting, Start
from matfree_ipm.runtime.budget import Budget

KIND, VERSION = "matfree-ipm semidefinite checkpoint", 1


class Checkpoint:
    """It holds no bound: that is proved again from the state."""

    def __init__(self, path: PathLike, lifted: Lifted, budget: Budget) -> None:
        self._file, self._lifted = StateFile(path, KIND, VERSION, budget), lifted

    def load(self) -> tuple[Start, int, int] | None:
        """The start, and the steps and iterations that led to it."""
        if not (saved := self._file.load()):
            return None
        if str(saved.get("instance")) != self._lifted.instance.checksum:
            raise self._file.foreign()
        m = self._lifted.cells
        shapes = {"Y": (m, m), "S": (m, m), "scale": (m,), "balance": (), "counts": (2,)}
        if not (
            has_shapes(saved, shapes)
            and all(saved[it].dtype.kind in "if" and np.isfinite(saved[it]).all() for it in shapes)
            and min(saved["scale"].min(), saved["balance"]) > 0
        ):
            raise self._file.damaged()
        steps, iterations = map(int, saved["counts"])
        start = Start(saved["Y"], saved["S"], saved["scale"], float(saved["balance"]))
        return start, steps, iterations

    def offer(self, splitting: Splitting, iterations: int, is_last: bool) -> None:
        if is_last or self._file.is_due:
            own = {"instance": self._lifted.instance.checksum}
            counts = {"counts": [splitting.steps, iterations]}
            self._file.save(lambda: own | counts | splitting.start()._asdict())
