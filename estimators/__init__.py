"""Infer states and parameters from measurements."""
