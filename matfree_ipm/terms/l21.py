"""The mixed norm of the group lasso (Yuan and Lin 2006)."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.runtime import vectors
from matfree_ipm.terms.sum_of_norms import SumOfNorms
from matfree_operators.stored.masks import refuse_mask


class L21(SumOfNorms):
    """The group lasso Σ weight ‖r in a group‖₂, for r = op x − target, which may be complex.

    Parameters
    ----------
    weight : scalar or array
        One for all groups, one for each group in the sorted order of the labels, or one for each
        entry of r that is constant within a group. Finite and not negative.
    op : matrix or operator, optional
        Of any kind that `Problem` takes. None is the identity.
    target : scalar or array like r, default 0
        What is subtracted from op x.
    groups : array like r
        The label of each entry's group, a number or a string. Groups may differ in size.
    """

    def __init__(self, weight: Any, op: Any = None, target: Any = 0, *, groups: Any) -> None:
        super().__init__(op, target)
        refuse_mask(groups, self.label("groups"))
        try:
            given = np.asarray(groups)
            given = np.array(given.tolist()) if given.dtype == object else given
        except ValueError:  # lists of indices, of different lengths
            given = np.array(None)
        if given.dtype.kind not in "biufUS" or not given.ndim:
            raise TypeError(
                f"{self.label('groups')} must be an array with a label for each entry, "
                "which is a number or a string"
            )
        vectors.refuse(given != given, f"{self.label('groups')} has a NaN")
        _, first, self.labels = np.unique(
            self.per_entry(given, "groups"), return_index=True, return_inverse=True
        )
        self.weight = self.weights(weight)
        if np.size(self.weight) == first.size:
            del self._shapes["weight"]
        elif np.size(self.weight) == given.size:
            uneven = self.weight != self.weight[first][self.labels]
            vectors.refuse(uneven, f"{self.label('weight')} changes within a group")
            self.weight = self.weight[first]
        elif np.ndim(self.weight):
            raise ValueError(
                f"{self.label('weight')} has {self.weight.size} entries, "
                f"but there are {first.size} groups of {given.size} entries in all"
            )
