"""The reductions of a large stored LP (Andersen and Andersen 1995), each in bulk."""
