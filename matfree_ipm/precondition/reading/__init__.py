"""What products can show of an operator, and where that is kept."""
