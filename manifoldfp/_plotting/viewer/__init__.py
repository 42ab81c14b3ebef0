"""Inspecting fields: in a window, a notebook or one HTML file."""
