"""HiGHS, which does crossover and is imported only for that."""

from __future__ import annotations

import math
from typing import Any

# Silent, and keeping the user's numbers as far as it can be made to.
_OPTIONS = {
    "log_to_console": False,
    "small_matrix_value": 1e-12,
    "large_matrix_value": math.inf,
    "infinite_cost": math.inf,
}


def new_highs(**options: Any) -> Any:
    import highspy

    highs = highspy.Highs()
    for option, value in (_OPTIONS | options).items():
        highs.setOptionValue(option, value)
    return highs
