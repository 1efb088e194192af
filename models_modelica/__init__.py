"""The bundled Modelica libraries, one a plant, and the subset of the standard library that they rest on."""

from pathlib import Path

ROOT = Path(__file__).parent
