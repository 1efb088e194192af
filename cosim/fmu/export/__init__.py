"""Export a Modelica model as an FMU: generated equations inside the C runtime of the folder `runtime`."""

from cosim.fmu.export.package import cached_fmu, export_fmu, start_values

__all__ = ["cached_fmu", "export_fmu", "start_values"]
