"""The Voronoi cells of a triangulation's vertices."""

import numpy as np

from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..cells import Domain
from ..meshes.chords import chords
from ..meshes.polygons import triangle_areas
from ..metrics import skewed_faces, tangent_metrics
from ..tessellation import Tessellation
from .frames import surface_frames
from .intrinsic_delaunay import edge_lengths, flat_triangles, voronoi_dual
from .repair import CleanMesh
from .walls import mesh_walls


def vertex_cells(mesh: CleanMesh, diffusion: Array | None, domain: Domain) -> Tessellation:
    """`diffusion` is the inverse of the metric at each vertex, if there is one."""
    vertices, notes = mesh.vertices, mesh.notes
    corners, twin = mesh.edges.closed_surface(vertices)
    copies = len(corners) // mesh.triangles.size
    lengths = edge_lengths(vertices, corners)
    if flat := flat_triangles(lengths) // copies:
        if flat == len(mesh.triangles):
            raise ValueError("the mesh has no area: the vertices of every face lie on a line")
        notes.append(f"gave {counted(flat, 'zero-area face')} a negligible width")
    stretch = 1.0
    if diffusion is not None:
        lengths = _metric_lengths(vertices, corners, twin, diffusion)
        frames = surface_frames(vertices, mesh.triangles)
        metrics = tangent_metrics(diffusion, frames)
        stretch = float(np.linalg.eigvalsh(metrics)[:, 0].min() ** -0.5)
    boundary = mesh.edges.boundary()[:, None]
    boundary = boundary - boundary % 3 + (boundary + np.arange(3)) % 3  # and the next two halfedges
    on_the_rim = corners[boundary], lengths[boundary]  # before they are flipped
    dual = voronoi_dual(vertices, corners, twin, lengths, stretch)
    walls = mesh_walls(vertices, *on_the_rim, dual.pairs if diffusion is None else None)
    volumes, weights, distances = dual.volumes / copies, dual.weights / copies, dual.distances
    normals, midpoints = chords(vertices, dual.pairs)
    areas = weights * distances
    if diffusion is not None:
        steps = vertices[dual.pairs[:, 1]] - vertices[dual.pairs[:, 0]]
        normals, areas, across = skewed_faces(dual.pairs, steps, weights, frames, metrics)
        # An edge that was flipped runs over the surface, and is longer than its chord.
        detour = distances * np.sqrt(weights / (areas * across))
        areas, distances = areas * detour, across * detour
        volumes *= triangle_areas(vertices, mesh.triangles).sum() / volumes.sum()
    return Tessellation(
        points=vertices,
        volumes=volumes,
        dim=2,
        pairs=dual.pairs,
        areas=areas,
        distances=distances,
        normals=normals,
        midpoints=midpoints,
        cell_of=mesh.vertex_of,
        rim=mesh.edges.rim(len(vertices)),
        period=np.zeros(vertices.shape[1]),
        arrays=mesh.arrays,
        notes=tuple(notes),
        _domain=domain,
        _skewed=diffusion is not None,
        _centroid_offsets=dual.centroid_offsets,
        _walls=walls,
    )


def _metric_lengths(vertices: Array, corners: Array, twin: Array, diffusion: Array) -> Array:
    """The length of each halfedge: the mean of what the triangles on its two sides make of it."""
    triangles = corners.reshape(-1, 3)
    edges = vertices[np.roll(triangles, -1, axis=1)] - vertices[triangles]
    frames = np.linalg.qr(edges[:, :2].swapaxes(1, 2))[0].swapaxes(1, 2)
    metrics = tangent_metrics(sum(diffusion[triangles[:, k]] for k in range(3)), frames)  # type: ignore[arg-type]
    local = edges @ frames.swapaxes(1, 2)
    lengths = np.sqrt(((local @ metrics) * local).sum(axis=2)).ravel()
    weights = np.repeat(triangle_areas(vertices, triangles), 3) + np.finfo(float).tiny
    share = weights / (weights + weights[twin])
    lengths = share * lengths + share[twin] * lengths[twin]
    for _ in range(200):  # a sliver may no longer close, so its long side is shortened
        sides = lengths.reshape(-1, 3)
        longest = (sides.sum(axis=1, keepdims=True) - sides).ravel()
        if (lengths <= longest * (1 + 1e-9)).all():
            break
        lengths = np.minimum(lengths, np.minimum(longest, longest[twin]))
    return lengths
