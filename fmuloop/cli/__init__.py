"""The `fmuloop` command."""
