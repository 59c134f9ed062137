"""The supernodal LDL' factorization of a sparse quasi-definite matrix."""
