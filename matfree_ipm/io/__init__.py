"""Files: MPS and LP models, saved results, text."""
