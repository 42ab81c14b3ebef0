"""Integration in time, through any `Solver`."""
