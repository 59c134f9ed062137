"""An A or a Q that is known by its products, but turns out to be sparse."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.model.settings import Settings
from matfree_ipm.model.standard import Model, Quadratic
from matfree_ipm.newton.system import NewtonSystem
from matfree_ipm.precondition.reading.sparse_reading import READING_VECTORS, SparseReading
from matfree_ipm.prepare.conversion import Conversion
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import DOUBLE, Vector
from matfree_operators.stored.matrix import from_matrix

# Entries are read to this share of their rows and columns: a few hundred rounding units.
TOLERANCE = 1e-13
# At a point, a product that is off by this share of its terms shows an entry that was missed.
MISREAD = 1e-8
# Reading starts once the Krylov steps have taken this many products, since it seldom needs fewer.
LEAST_PRODUCTS = 200
# With a complete factor of at most this order, going on costs less than starting again.
SMALL_FACTOR = 400


class BlackBoxes:
    """Reads the entries of A and Q from products, alongside the iterations.

    Reading never takes more products than the Krylov steps have, which bounds its cost in a solve
    that it does not help. An operator that gives its squared entries is not read.
    """

    def __init__(self, conversion: Conversion, settings: Settings, budget: Budget) -> None:
        model, self._conversion, self._budget = conversion.model, conversion, budget
        ops = {"A": model.A} if model.has_rows else {}
        ops |= {"Q": model.Q.op} if model.Q and not model.Q.is_diagonal else {}
        allowed = settings.read_sparse and settings.is_automatic and budget.space.ranks == 1
        allowed &= conversion.epsilon < 100 * DOUBLE
        allowed &= budget.room.spares(READING_VECTORS * sum(model.A.shape))
        self._readings = {
            name: SparseReading(op, TOLERANCE, budget.room.learnt / len(ops), budget)
            for name, op in ops.items()
            if allowed and op.squared() is None
        }
        self._has_ended = not self._readings
        self._matrices: dict[str, Any] = {}

    def are_read(self, newton: NewtonSystem) -> bool:
        """Go on reading, within the products of the Krylov steps.

        True once, if it finds entries.
        """
        if self._has_ended or (newton.factored and newton.rank <= SMALL_FACTOR):
            return False
        products = 2 * self._budget.krylov_steps
        if newton.factored:  # the steps are few, since the operator was read line by line
            products = max(products, self._conversion.products)
        if products < LEAST_PRODUCTS:
            return False
        for name, reading in self._readings.items():
            if not reading.advance(products):
                return False
            products -= reading.products
            if name == "A" and reading.matrix is None:  # no factor can do without it
                break
        self._has_ended = True
        for name, it in self._readings.items():
            if it.matrix is not None:
                self._matrices[name] = it.matrix
                self._budget.log(
                    f"{name} is sparse: read its {it.matrix.nnz:,} entries with {it.products:,} "
                    "products, and starting again as if it were stored"
                )
        return bool(self._matrices)

    def are_misread(self, x: Vector, y: Vector) -> bool:
        """Compare what was read with the user's products at this point, and drop it if it fails."""
        model, trials = self._conversion.model, []
        if (A := self._matrices.get("A")) is not None:
            trials += [(A, x, model.A.matvec), (A.T, y, model.A.rmatvec)]
        if (Q := self._matrices.get("Q")) is not None and model.Q:
            trials.append((Q, x, model.Q.op.matvec))
        for matrix, v, product in trials:
            if (np.abs(matrix @ v - product(v)) > MISREAD * (abs(matrix) @ np.abs(v))).any():
                self._matrices = {}
                self._budget.log("the entries that were read do not hold: going on from products")
                return True
        return False

    def stored_in(self, model: Model) -> Model:
        """The model with the matrices that were read. Claims still use the user's own products."""
        if (A := self._matrices.get("A")) is not None:
            model = replace(model, A=from_matrix(A))
        if (Q := self._matrices.get("Q")) is not None:
            Q = (Q + Q.T) / 2
            self._conversion.convexity.is_proved(Q + sp.diags_array(MISREAD * abs(Q).sum(axis=1)))
            model = replace(model, Q=Quadratic(from_matrix(Q), np.maximum(Q.diagonal(), 0), False))
        return model
