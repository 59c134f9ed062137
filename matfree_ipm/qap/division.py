"""Which pairs (i, k) each rank gets."""

from __future__ import annotations

import numpy as np

from matfree_ipm.qap.constraints import BAND, all_pairs, in_bands
from matfree_operators.base import Indices


def divide_pairs(n: int, ranks: int, in_blocks: bool = True) -> list[Indices]:
    """Even shares, which are blocks of the triangle i < k or else bands of it.

    A rank needs the location rows of each i and k that it has. A block has about n √(2 / ranks) of
    them, where a band has most of the n.
    """
    bands = np.array_split(in_bands(all_pairs(n)), ranks)
    return _halved(all_pairs(n), tuple(map(len, bands))) if in_blocks else bands


def _halved(pairs: Indices, counts: tuple[int, ...]) -> list[Indices]:
    """Each cut goes across the longer side."""
    if len(counts) == 1 or not len(pairs):
        return [pairs] * len(counts)
    heights = np.ptp(pairs, axis=0)
    along, across = pairs.T[::-1] if heights[1] > heights[0] else pairs.T
    pairs, half = pairs[np.lexsort((along, across, along // BAND))], len(counts) // 2
    cut = sum(counts[:half])
    return _halved(pairs[:cut], counts[:half]) + _halved(pairs[cut:], counts[half:])
