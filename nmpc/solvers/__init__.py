"""Solve a transcribed problem in the Python process."""
