"""Voronoi cells of meshes, clouds and grids."""
