"""Export FMUs, and run any FMU as a plant."""
