"""Whether x is real or complex, where the user has not said."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from matfree_ipm.model.standard import Model
from matfree_ipm.runtime.vectors import ASK_FOR_DOMAIN


def require_real_unknown(model: Model, domains: Mapping[str, str | None]) -> None:
    """Refuse a problem with complex parts, unless something in it makes x real.

    `domains` says of each operator, with its data, which kind of x it suggests.
    """
    complex_parts = [name for name, domain in domains.items() if domain == "complex"]
    if not complex_parts or "real" in domains.values():
        return
    if model.penalty.smooth or not all(it.term.takes_complex for it in model.terms):
        return
    bounded = np.isfinite(model.lower).any() or np.isfinite(model.upper).any()
    if not model.space.any(bounded or (model.row_lower != model.row_upper).any()):
        raise ValueError(f"{complex_parts[0]} or its data are complex: {ASK_FOR_DOMAIN}")
