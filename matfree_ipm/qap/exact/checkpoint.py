"""The open nodes and the best permutation, kept in one file for any number of processes."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.driver.state.state_file import StateFile, has_shapes
from matfree_ipm.io.files import PathLike
from matfree_ipm.qap.exact.tree import TOLERANCE, Node, Tree
from matfree_ipm.runtime.budget import Budget

KIND, VERSION = "matfree-ipm branch-and-bound checkpoint", 1


class Checkpoint:
    """What was closed cannot be proved again, so the file is tied to the instance's checksum."""

    def __init__(self, path: PathLike, tree: Tree, budget: Budget) -> None:
        self.file, self._tree = StateFile(path, KIND, VERSION, budget), tree

    def restore(self) -> bool:
        """Fill the tree from the file, if there is one."""
        if not (saved := self.file.load()):
            return False
        tree, n = self._tree, self._tree.instance.n
        if str(saved.get("instance")) != tree.instance.checksum:
            raise self.file.foreign()
        count = np.size(saved.get("bounds", ()))
        shapes = {"bounds": (count,), "allowed": (count, n, n), "assignment_bounds": (n, n)}
        shapes |= {"permutation": (n,), "floor": (), "nodes": ()}
        if not (
            has_shapes(saved, shapes)
            and "".join(saved[it].dtype.kind for it in shapes) == "fbfifi"
            and not any(np.isnan(saved[it]).any() for it in shapes)
            and sorted(saved["permutation"]) == list(range(n))
        ):
            raise self.file.damaged()
        tree.offer(saved["permutation"].astype(np.intp))
        if saved["floor"] < tree.best[0] - tree.margin(tree.tol or TOLERANCE):
            return False  # it closed nodes by a looser tolerance, so only its permutation is of use
        tree.floor, tree.examined = float(saved["floor"]), int(saved["nodes"])
        tree.root_bounds = saved["assignment_bounds"]
        tree.add(
            list(map(Node, saved["allowed"] & tree.instance.allowed, saved["bounds"].tolist()))
        )
        return True

    def save(self, open_nodes: list[Node], **others: Any) -> None:
        instance = self._tree.instance

        def arrays() -> dict[str, Any]:
            allowed = np.array([it.allowed for it in open_nodes], bool)
            return others | {
                "instance": instance.checksum,
                "bounds": np.array([it.bound for it in open_nodes], float),
                "allowed": allowed.reshape(-1, instance.n, instance.n),
            }

        self.file.save(arrays)
