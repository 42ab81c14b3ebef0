"""The slowest eigenvalues of a chain, through any `Solver`."""
