"""Sparse linear algebra for rate matrices. Nothing here knows about geometry."""
