"""The methods that `run` follows. Each is a generator of points, with a review of each."""
