"""Solving over MPI, with PETSc. Nothing here is imported until it is asked for."""
