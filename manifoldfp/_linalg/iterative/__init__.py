"""Iterative solvers, for chains whose elimination is too costly."""
