"""Decide inputs: one `Problem`, and the controllers that solve it."""
