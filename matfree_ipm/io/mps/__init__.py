"""MPS and QPS files, and `read_mps`, which also takes LP files."""
