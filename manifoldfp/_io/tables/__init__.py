"""Columns of numbers, from text or from NumPy's files."""
