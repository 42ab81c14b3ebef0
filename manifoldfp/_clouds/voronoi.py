"""Clipping all cells of a manifold, and putting them back in the user's order and units."""

from typing import Any

import numpy as np

from .._geometry.metrics import skewed_faces, tangent_metrics
from .._geometry.patches import Patches
from .._geometry.walls import Walls
from .._io.shape import ragged_range
from .._runtime.compiled import lean_kernel
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .box import Box
from .charts import CRUMPLED, Sample
from .clipping import Clipped, Neighborhoods, clip_cells
from .dimension import NO_MANIFOLD
from .faces import shared_faces
from .kd_tree import build_tree
from .manifold import Manifold
from .polytopes import OFFSET, SITE

_WORST_MISMATCH = 0.15


def voronoi_cells(
    manifold: Manifold, box: Box, numbers: Array, diffusion: Array | None
) -> tuple[dict[str, Any], list[str]]:
    """The fields of a tessellation in which point i is cell `numbers[i]`, and any doubts."""
    dim, points, coordinates = manifold.dim, manifold.points, manifold.coordinates
    tangents, unit, (count, axes) = manifold.tangents, coordinates.unit, points.shape
    flat, rotated = dim == axes, coordinates.basis is not None
    frames = np.broadcast_to(np.eye(dim), (count, dim, dim)) if flat else tangents.frames
    frames = coordinates.directions(frames)
    metrics, stretch = np.empty((0, dim, dim)), np.empty(0)
    if diffusion is not None:
        constant = diffusion.strides[0] == 0
        metrics = tangent_metrics(diffusion if constant else diffusion[numbers], frames)
        stretch = 1 / np.linalg.eigvalsh(metrics)[:, 0]
    period = np.zeros(axes) if rotated else box.period / unit
    cloud = Sample(
        points=points,
        period=period,
        frames=tangents.frames[: 0 if flat else count],
        roughness=tangents.roughness,
        radii=tangents.radii,
        metrics=metrics,
        stretch=stretch,
        tree=build_tree(points),
    )
    bounds = (box.bounds - coordinates.centre[:, None]) / unit
    searched = tangents.searched
    if period.any():  # beyond this, the list of neighbours lacks their further images
        searched = np.minimum(searched, period[period > 0].min() / 2)
    around = Neighborhoods(tangents.neighbors, searched, bounds, flat and box.closed)
    cells, rows = _clip_twice(cloud, around, dim)
    faces = shared_faces(cloud, cells, rows, numbers)
    pairs, mismatch, weights = faces.pairs, faces.mismatch, faces.weights * unit ** (dim - 2)
    steps, offsets = map(coordinates.directions, (faces.steps, faces.centroid_offsets))
    steps *= unit
    offsets *= unit

    place = np.empty_like(numbers)
    place[numbers] = np.arange(count)
    if diffusion is None:
        distances = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        normals, areas = steps / distances[:, None], weights * distances
    else:
        normals, areas, distances = skewed_faces(place[pairs], steps, weights, frames, metrics)
    parts = {
        "dim": dim,
        "volumes": cells.volumes[rows[place]] * unit**dim,
        "rim": cells.rim[rows[place]],
        "pairs": pairs,
        "steps": steps,
        "one_sided": faces.one_sided,
        "areas": areas,
        "distances": distances,
        "normals": normals,
        "mismatch": mismatch,
        "_centroid_offsets": offsets,
        "_walls": _walls(manifold, cells, rows, frames).renumbered(numbers),
        "_skewed": diffusion is not None,
        "_tangents": None if flat and not rotated else np.take(frames, place, axis=0),
    }
    if dim == 2:
        sizes = cells.corner_counts[rows[place]]
        starts = np.cumsum(cells.corner_counts) - cells.corner_counts
        targets = (np.cumsum(sizes) - sizes)[numbers]
        spans = np.column_stack([starts[rows], targets, cells.corner_counts[rows]])
        lifted, sites = np.empty((sizes.sum(), frames.shape[2])), coordinates.outward(points)
        axes_there = np.ascontiguousarray(frames * unit)
        run_chunks(
            lambda i, j: _lift(sites[i:j], axes_there[i:j], spans[i:j], cells.corners, lifted),
            count, 50_000, "outlining cells",
        )  # fmt: skip
        parts["patches"] = Patches(lifted, sizes, np.arange(count), np.ones(len(lifted), bool))
    if around.closed:
        widths = np.where(box.period > 0, box.period, np.ptp(box.bounds, axis=1))
        if abs(parts["volumes"].sum() / widths.prod() - 1) > 1e-6:
            return parts, ["the cells do not fill the box exactly; use more points"]
    return parts, _doubts(manifold, mismatch, flat)


def _clip_twice(cloud: Sample, around: Neighborhoods, dim: int) -> tuple[Clipped, Array]:
    """All cells, then those near a rim again with more care; and the final row of each site."""
    rows = np.arange(len(cloud.points))
    cells = clip_cells(cloud, around, dim, rows, False)
    if around.closed or not cells.rim.any():
        return cells, rows
    near_rim = cells.rim.copy()
    near_rim[cells.others[cells.rim.repeat(cells.face_counts), SITE]] = True
    again = np.flatnonzero(near_rim)
    rows[again] = len(rows) + np.arange(len(again))
    both = zip(cells, clip_cells(cloud, around, dim, again, True), strict=True)
    return Clipped(*map(np.concatenate, both)), rows


def _walls(manifold: Manifold, cells: Clipped, rows: Array, frames: Array) -> Walls:
    """In the user's coordinates, with the sites still in tree order."""
    unit, dim, counts = manifold.coordinates.unit, manifold.dim, cells.wall_counts[rows]
    sites = np.repeat(np.arange(len(rows)), counts)
    walled = np.flatnonzero(counts)
    starts = np.cumsum(cells.wall_counts)[rows[walled]] - counts[walled]
    chosen = ragged_range(starts, counts[walled])
    normals, offsets = (
        np.einsum("wd,wda->wa", local, frames[sites])
        for local in (cells.wall_planes[chosen, :dim], cells.wall_centroids[chosen])
    )
    return Walls(
        cells=sites,
        areas=cells.wall_areas[chosen] * unit ** (dim - 1),
        distances=cells.wall_planes[chosen, dim + OFFSET] * unit,
        normals=normals,
        centroids=manifold.coordinates.outward(manifold.points[sites]) + offsets * unit,
    )


def _doubts(manifold: Manifold, mismatch: float, flat: bool) -> list[str]:
    if flat:
        return []
    crumpled = np.mean(manifold.tangents.roughness > CRUMPLED)
    signs = [f"the two sides of its faces differ by {mismatch:.0%}"] * (mismatch > _WORST_MISMATCH)
    signs += [f"{crumpled:.1%} of its points have no tangent space"] * bool(
        crumpled > max(0.005, 10 / len(manifold.points))
    )
    if not signs:
        return []
    return [
        f"{NO_MANIFOLD} of dimension {manifold.dim}, or is too sparse to resolve one: "
        f"{' and '.join(signs)}, so results on these cells are rough at best"
    ]


@lean_kernel
def _lift(points: Array, frames: Array, spans: Array, corners: Array, lifted: Array) -> None:
    """A span is where a cell's corners start, where they go, and how many there are."""
    for i in range(len(points)):
        for k in range(spans[i, 2]):
            u, v = corners[spans[i, 0] + k, 0], corners[spans[i, 0] + k, 1]
            for a in range(points.shape[1]):
                lifted[spans[i, 1] + k, a] = (
                    points[i, a] + u * frames[i, 0, a] + v * frames[i, 1, a]
                )
