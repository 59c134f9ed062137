"""Operators whose entries are in memory."""
