"""Recognize how PyLops operators are built. This package is only imported once PyLops is."""
