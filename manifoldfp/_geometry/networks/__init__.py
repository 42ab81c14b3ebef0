"""Cells along curves and networks."""
