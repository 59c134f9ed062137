"""Operators made from others."""
