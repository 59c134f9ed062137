"""The course of a solve: its phases, and the journal that judges what they produce."""
