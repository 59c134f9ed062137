"""What every layer shares: reductions, limits of time and memory, threads, checks of arrays."""
