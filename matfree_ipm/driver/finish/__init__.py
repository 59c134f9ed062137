"""From a verified optimum to the result: exact zeros, a vertex, and the message."""
