"""Front ends: each states a `Problem` in its users' own terms and calls the one solver."""
