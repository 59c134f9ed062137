"""Branch and bound on the semidefinite relaxation."""
