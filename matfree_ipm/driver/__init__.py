"""The course of a solve: its phases, and the record of the points that they produce."""
