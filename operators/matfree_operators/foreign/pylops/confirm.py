"""Use what was recognized only if it passes a probe."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_operators.algebra.compose import selected
from matfree_operators.base import Operator, is_built_in
from matfree_operators.foreign.black_box import BlackBox
from matfree_operators.foreign.probes import DOUBLE, distance, squares_agree
from matfree_operators.foreign.pylops.export import own_operator
from matfree_operators.foreign.pylops.leaves import Unrecognized
from matfree_operators.foreign.pylops.tree import rebuild
from matfree_operators.foreign.subclass import plain_samples

ROUNDINGS = 1e3  # two ways to compute one product may differ by this many epsilons


def with_abilities(source: Any, box: BlackBox, rng: np.random.Generator) -> Operator:
    """An equal of `box` with the abilities of its PyLops `source`, or else `box` as it is."""
    if (own := own_operator(source)) is not None and not box.complex_input:
        return own if is_built_in(own) or plain_samples(own, rng) else box
    paired = box.complex_input or box.complex_output
    try:
        op = rebuild(source, paired)
        if paired:
            rows = None if box.complex_output else np.arange(0, op.shape[0], 2)
            columns = None if box.complex_input else np.arange(0, op.shape[1], 2)
            op = selected(op, rows, columns)
        squared = op.squared()
        if squared is None or op.shape != box.shape:
            return box
        same = distance(op.matvec(box.sample.input), box.sample.output) <= ROUNDINGS * box.epsilon
        if not (same and squares_agree(box.counted(), squared, rng, box.epsilon)):
            return box
    # The others are what reading the attributes of another version of PyLops may raise.
    except (Unrecognized, AttributeError, IndexError, TypeError, ValueError):
        return box
    # Rebuilt products would be slower on interleaved vectors, or more precise than the user's.
    return box.with_squared(squared) if paired or box.epsilon > DOUBLE else op
