"""Refining cells until a number that the user computes on them is accurate."""
