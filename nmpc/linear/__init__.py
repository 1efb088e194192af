"""Linear MPC in velocity form."""

from nmpc.linear.controller import LinearMPC

__all__ = ["LinearMPC"]
