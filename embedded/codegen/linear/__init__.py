"""A linear MPC and its observer as a C library."""

from embedded.codegen.linear.assembly import linear_library, observer_for

__all__ = ["linear_library", "observer_for"]
