"""Cells of a volume mesh."""
