"""Which preconditioner to build for each Newton matrix."""

from __future__ import annotations

from matfree_ipm.precondition.candidate import Candidate, KrylovWork
from matfree_ipm.precondition.custom import Custom, Identity
from matfree_ipm.precondition.diagonal import Jacobi
from matfree_ipm.precondition.factors.band import BandCholesky
from matfree_ipm.precondition.factors.dense import DenseCholesky
from matfree_ipm.precondition.factors.differences import Differences
from matfree_ipm.precondition.factors.filtered import FilteredCholesky
from matfree_ipm.precondition.factors.sparse_parts import SparseParts
from matfree_ipm.precondition.heavy_columns import Woodbury
from matfree_ipm.precondition.low_rank import LowRank
from matfree_ipm.precondition.normal_matrix import NormalMatrix, Preconditioner
from matfree_ipm.precondition.rank import AdaptiveRank, FixedRank
from matfree_ipm.precondition.reading.knowledge import Knowledge
from matfree_ipm.runtime.budget import Budget
from matfree_operators.base import CALL_WORK, HeavyColumns

# The sums of a Krylov step, and the transfers of its two products.
STEP_EXCHANGES = 4


def candidates(
    kind: object,
    rank: int | str,
    budget: Budget,
    sparse: SparseParts | None = None,
    knowledge: Knowledge | None = None,
    in_dx: bool = False,
    heavy: HeavyColumns | None = None,
) -> list[Candidate]:
    """For the settings `preconditioner` and `rank`, from the strongest to a free one."""
    jacobi, knowledge = Jacobi(budget), knowledge or Knowledge()
    if callable(kind):
        return [Custom(kind, budget.space)]
    if kind == "none":
        return [Identity()]
    if kind == "diagonal" or rank == 0:
        return [jacobi]
    if rank != "auto":
        return [FixedRank(int(rank), budget)]
    partial = AdaptiveRank(budget, at_once=kind == "partial_cholesky")
    exact = [Woodbury(heavy, jacobi, budget)] if heavy else []
    if budget.space.ranks > 1:
        return [*exact, partial, jacobi]
    dense = DenseCholesky(jacobi, knowledge, in_dx, budget)
    if exact:  # they are what a band or a partial factor would have to find
        return [dense, *exact, partial, jacobi]
    structured = [FilteredCholesky(knowledge, knowledge.side(in_dx), budget), BandCholesky(budget)]
    laplacian = sparse and Differences(sparse, knowledge.columns, budget)
    listed = dense, sparse, laplacian, partial, jacobi
    return [*structured * (kind == "auto"), *filter(None, listed)]


def with_low_rank(listed: list[Candidate], low_rank: LowRank) -> list[Candidate]:
    """The same factorizations, with `low_rank` in place of the partial factor and the diagonal."""
    return [*(it for it in listed if not isinstance(it, AdaptiveRank | Jacobi)), low_rank]


class Selection:
    """Takes the first candidate whose cost the Krylov steps so far justify."""

    def __init__(
        self, candidates: list[Candidate], budget: Budget, spent: KrylovWork | None = None
    ) -> None:
        self.candidates, self.spent, self._space = candidates, spent or KrylovWork(), budget.space
        self._adopted: Candidate | None = None
        self._complete = False
        self.other_work = 0.0  # of a Krylov step, beside the products with the normal matrix

    @property
    def may_factor(self) -> bool:
        """Whether the settings allow a complete factor."""
        return any(isinstance(it, DenseCholesky) for it in self.candidates)

    def measure(self, matrix: NormalMatrix) -> None:
        """Note the work of a Krylov step, without its preconditioner."""
        products = 2 * matrix.operator.work + (matrix.Q.work if matrix.Q else self.other_work)
        self.spent.step = self._space.sum(
            products
            + 5 * CALL_WORK
            + 4 * matrix.S.size
            + STEP_EXCHANGES * self._space.exchange_work
        )

    def build(self, matrix: NormalMatrix) -> Preconditioner | None:
        """None if no candidate serves, which cannot happen while the diagonal is among them."""
        self.measure(matrix)
        built = self._first_justified(self.candidates, matrix)
        self.spent.is_closed = True
        return built

    def strengthen(self, matrix: NormalMatrix) -> Preconditioner | None:
        """After a solve that did not converge: the dense factor, if it is now justified."""
        dense = (it for it in self.candidates if isinstance(it, DenseCholesky))
        return None if self._complete else self._first_justified(list(dense), matrix)

    def _first_justified(
        self, candidates: list[Candidate], matrix: NormalMatrix
    ) -> Preconditioner | None:
        for candidate in candidates:
            while estimate := candidate.estimate(matrix, self.spent):
                if not (candidate is self._adopted or self.spent.justifies(estimate)):
                    break
                if built := candidate.build(matrix, self.spent):
                    self._adopt(candidate, built, estimate.gain == 1)
                    return built
        return None

    def _adopt(self, candidate: Candidate, built: Preconditioner, is_permanent: bool) -> None:
        self._complete = is_permanent and built.complete
        if is_permanent:
            self._adopted = candidate
        if self._complete:  # nothing is stronger
            self.candidates = [candidate, *(it for it in self.candidates if it is not candidate)]
