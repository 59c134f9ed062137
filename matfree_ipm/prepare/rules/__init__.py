"""The presolve rules that read the entries of A (Andersen and Andersen 1995), each in bulk."""
