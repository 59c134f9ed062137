"""Complete factors of the Newton matrix, and of those parts of it that have structure."""
