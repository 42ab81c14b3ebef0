"""Processes on grids that are shared among MPI ranks."""
