"""Grids of boxes: even or graded, whole or masked, and suited to a tensor."""
