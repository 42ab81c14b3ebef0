"""Cells on a triangulated surface."""
