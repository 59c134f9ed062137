"""See through PyLops operators. This package is only imported once PyLops is."""
