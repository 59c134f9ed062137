"""Operators with fast products and no stored entries."""
