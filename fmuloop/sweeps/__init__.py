"""Run one scenario many times, over grids and random draws."""
