"""Faces that join one sheet of a cloud to another."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._geometry.calculus import shortest_image, tangent_frames, tangential
from .._geometry.tessellation import Tessellation
from .._runtime.types import Array

_CREASE = 0.25  # the squared sine by which the tangent spaces turn there
_FAR_ALONG = 8  # steps, within which cells that only disagree on their order meet again
_STEEP = 0.35  # the sine of a chord's angle to a tangent space


def between_layers(cells: Tessellation, smooth: Array, width: float) -> Array:
    """A mask of the faces where, across a void in one noisy sheet, a cell has reached the next."""
    (i, j), frames = cells.pairs.T, tangent_frames(cells)
    steps = shortest_image(smooth[j] - smooth[i], cells.period)
    across = steps - (tangential(frames[i], steps) + tangential(frames[j], steps)) / 2
    turning = cells.dim - ((frames[i] @ frames[j].swapaxes(1, 2)) ** 2).sum(axis=(1, 2))
    return np.asarray((np.linalg.norm(across, axis=1) >= width) & (turning <= _CREASE))


def shortcuts(cells: Tessellation, one_sided: Array) -> Array:
    """A mask of the steep faces that only one cell sees, and that no short detour replaces.

    A cell at the end of a roll looks out on the next layer, whose own cells are closed already.
    Where two cells merely disagree on a face, they have neighbours in common.
    """
    found, faces = np.zeros(len(cells.pairs), bool), np.flatnonzero(one_sided)
    if cells._tangents is None or not len(faces):
        return found
    along = np.einsum("msda,ma->msd", cells._tangents[cells.pairs[faces]], cells.normals[faces])
    faces = faces[(along**2).sum(axis=2).min(axis=1) < 1 - _STEEP**2]
    if not len(faces):
        return found
    found[faces] = True
    graph = _graph(cells, ~found)
    i, j = cells.pairs[faces].T
    has_detour = ((graph[i] @ graph) * (graph[j] @ graph)).sum(axis=1) > 0
    parts = csgraph.connected_components(graph, directed=False)[1]
    found[faces] = ~has_detour & (parts[i] == parts[j])
    return found


def _graph(cells: Tessellation, faces: Array) -> sparse.csr_array:
    """Links each cell to itself, and to its neighbours across the `faces`."""
    links = np.ones(np.count_nonzero(faces), np.float32), tuple(cells.pairs[faces].T)
    graph = sparse.csr_array(links, (len(cells),) * 2)
    return sparse.csr_array(graph + graph.T + sparse.eye_array(len(cells), dtype=np.float32))


def branching(cells: Tessellation) -> list[str]:
    """A doubt, if a curve has cells from which three ways lead that do not meet again at once."""
    if cells.dim > 1 or not len(forks := np.flatnonzero(np.bincount(cells.pairs.ravel()) > 2)):
        return []
    graph = _graph(cells, np.ones(len(cells.pairs), bool))
    near = graph[forks]
    for _ in range(_FAR_ALONG):
        within, near = near, (near @ graph).sign()
    ways = np.diff(near.indptr) - np.diff(within.indptr)
    if not (ways > 2).any() or np.median(ways) > 4:  # then it is no curve at all, and says so
        return []
    place = ", ".join(f"{x:.4g}" for x in cells.points[forks[ways.argmax()], :4])
    return [
        f"the curve branches, as at ({place}); if it should not, two of its stretches are as close "
        "there as its points are, and results are wrong"
    ]


def without_faces(cells: Tessellation, faces: Array) -> Tessellation:
    if not faces.any():
        return cells
    names = "pairs", "areas", "distances", "normals", "midpoints", "_centroid_offsets"
    return replace(cells, **{name: getattr(cells, name)[~faces] for name in names})
