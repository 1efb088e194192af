"""Turn a `Problem` into a sparse nonlinear program that is built once and then only given numbers."""
