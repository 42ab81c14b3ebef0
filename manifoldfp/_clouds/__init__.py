"""Voronoi cells of point clouds: tangent spaces, then bisector clipping."""
