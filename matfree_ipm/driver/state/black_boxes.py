"""An A or a Q that is known by its products, but is sparse, as a stored matrix."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from matfree_ipm.model.standard import Model, Quadratic
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import Operator


def as_stored(model: Model, budget: Budget) -> Model | None:
    """None unless A, or a Q without rows, is read. Claims still use the user's own products."""
    knowledge = Knowledge(reads_sparse=True, test_Q=model.Q and model.Q.test_read)

    def read(name: str, operator: Operator) -> Any:
        while (cost := knowledge.sparse_cost(name, operator, budget)) and cost.setup:
            knowledge.read_sparse(name, operator, budget)
        return knowledge.known(name, operator)

    A = read("K", model.A) if model.has_rows else model.A
    if model.has_rows and A.stored() is None:  # no factor can do without it
        return None
    Q = model.Q
    if Q and not Q.is_diagonal and (entries := read("Q", Q.op)) is not Q.op:
        Q = Quadratic(entries, entries.stored().diagonal().clip(0), False)
    return None if A is model.A and Q is model.Q else replace(model, A=A, Q=Q)
