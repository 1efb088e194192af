"""Steady-state optimisation of a steam utility system."""
