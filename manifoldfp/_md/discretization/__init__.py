"""Cells that cover the frames, and the frames counted on them."""
