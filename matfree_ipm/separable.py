"""Another name for the separable terms of `matfree_ipm.terms`."""

from matfree_ipm.terms.separable import Entropy, NegativeLog, RelativeEntropy, Separable

__all__ = ["Entropy", "NegativeLog", "RelativeEntropy", "Separable"]
