"""Small dense quadratic programmes, solved in C."""
