"""Linear models: from matrices, from python-control, and from any other model at a steady state."""

from cosim.linear.interchange import from_control
from cosim.linear.model import LinearModel, linearize
from cosim.linear.steady import trim

__all__ = ["LinearModel", "from_control", "linearize", "trim"]
