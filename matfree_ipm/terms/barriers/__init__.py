"""Barriers: each eliminates its own primal and dual variables from the Newton system."""
