"""What the methods of one solve share: the best point, the history and the checkpoint."""
