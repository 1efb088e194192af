"""Turn a file into a plant and run a loop."""
