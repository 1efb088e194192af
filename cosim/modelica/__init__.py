"""Compile Modelica source into sorted equations."""
