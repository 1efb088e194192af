"""Scenario files: read, check, build and run."""
