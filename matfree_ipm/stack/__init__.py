"""Many small problems that share their matrices: an active-set method, and its certificate."""
