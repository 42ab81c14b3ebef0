"""Mesh files and mesh objects. `sources` lists the formats."""
