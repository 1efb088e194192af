"""Run several plants as one."""
