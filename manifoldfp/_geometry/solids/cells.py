"""A solid's tessellation, from the pieces of its cells' boundaries."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..cells import Domain
from ..meshes.simplices import unit_normals
from ..meshes.welding import exact_copies
from ..tessellation import Tessellation, keep_cells
from ..walls import Walls
from .adjacency import FACES, orientations, signed_volumes, twin_faces
from .repair import CleanSolid
from .skin import labelled, touching
from .voronoi import Mesh, Pieces, cell_boundaries

_TIE_BREAK = 1e-10  # of the squared spacing: the weights that part the corners of a cube
_NUDGE = 1e-4  # of the spacing: how far the sites on a slit's two sides are moved apart
_NEGLIGIBLE = 1e-7  # of the cell's surface: a face that the tie-break alone has made


def solid_cells(
    solid: CleanSolid, metric: Array | None, with_skin: Callable[[Array], Domain]
) -> Tessellation:
    """`metric` is one matrix. The cells are built where it is the identity, and mapped back.

    `with_skin` makes their domain, once the boundary's triangles are known.
    """
    vertices, notes = solid.vertices, solid.notes
    if vertices.shape[1] != 3:
        raise ValueError(f"a solid needs 3 coordinates, and this has {vertices.shape[1]}")
    stretch = np.eye(3) if metric is None else np.linalg.cholesky(metric)
    stretch = stretch / np.linalg.det(stretch) ** (1 / 3)
    # Scaling by a power of two is exact, and keeps the fourth powers of lengths within range.
    unit = 2.0 ** np.frexp(np.ptp(vertices, axis=0).max())[1]
    order, tetrahedra = _in_close_order(solid.tetrahedra, len(vertices))
    points = (vertices[order] - (0 if metric is None else vertices[0])) @ stretch / unit
    twins, volumes = twin_faces(tetrahedra, len(points)), signed_volumes(points, tetrahedra)
    turns = orientations(twins, volumes)
    volumes *= turns
    if np.abs(volumes).sum() <= 1e-13 * np.ptp(points, axis=0).max() ** 3:
        raise ValueError("the solid has no volume: its elements are flat. Leave solid=True out")
    if (inverted := volumes < -1e-9 * volumes.mean()).any():
        notes.append(
            f"{counted(inverted.sum(), 'element is', 'elements are')} inside out, and subtracted "
            f"from the neighbours that cover them ({-volumes[inverted].sum() / volumes.sum():.2g} "
            "of the volume)"
        )
    outer = np.flatnonzero(twins.ravel() < 0)
    skin = np.take_along_axis(tetrahedra[outer // 4], FACES[outer % 4], axis=1)
    skin = np.where(turns[outer // 4, None] > 0, skin, skin[:, ::-1])
    if len(slit := touching(points, skin)):
        place = ", ".join(f"{x:.4g}" for x in vertices[order[skin[slit[0]]]].mean(axis=0))
        notes.append(
            f"{counted(len(slit), 'boundary face')}, as at ({place}), lie against others, and "
            "nothing passes there. If that is no slit, pass weld= a small distance, or mesh the "
            "parts so that they share their vertices"
        )
    sites = _sites(points, tetrahedra, np.abs(volumes), skin)
    signs = np.where(volumes < 0, -1, 1).astype(np.int8)
    pieces = cell_boundaries(Mesh(points, sites, tetrahedra, twins, signs))

    inner = pieces.beyond >= 0
    faces, outside = (Pieces(*(part[mask] for part in pieces)) for mask in (inner, ~inner))
    facets = np.searchsorted(outer, -1 - outside.beyond)
    steps = sites[faces.beyond, :3] - sites[faces.owners, :3]
    lengths = np.linalg.norm(steps, axis=1)
    directions, outward = steps / lengths[:, None], unit_normals(points, skin)[facets]
    # By the divergence theorem, a cell is the sum of the cones from its site to its boundary.
    cones = np.einsum("ma,ma->m", faces.moments, directions)
    count = len(points)
    thrice = np.bincount(faces.owners, cones, count)
    thrice += np.bincount(faces.beyond, faces.areas * lengths - cones, count)
    thrice += np.bincount(outside.owners, np.einsum("wa,wa->w", outside.moments, outward), count)
    _require_filled(thrice / 3, volumes)
    surfaces = np.bincount(pieces.owners, np.abs(pieces.areas), count)
    surfaces += np.bincount(faces.beyond, np.abs(faces.areas), count)
    least = _NEGLIGIBLE * np.minimum(surfaces, np.abs(thrice) ** (2 / 3))
    real = faces.areas > np.minimum(least[faces.owners], least[faces.beyond])
    faces, directions, lengths = Pieces(*(p[real] for p in faces)), directions[real], lengths[real]
    copies = (points[faces.owners] == points[faces.beyond]).all(axis=1)  # meet beyond a slit's tip
    lengths[copies] = np.cbrt(np.abs(thrice[faces.owners[copies]]) / 3)

    def mapped_back(part: Pieces, normals: Array) -> tuple[Array, Array, Array]:
        """Unit normals; the factor on areas, which divides distances; and centroids."""
        arms = part.moments / part.areas[:, None] + (sites[:, :3] - points)[part.owners]
        normals = normals @ stretch.T
        factors = np.linalg.norm(normals, axis=1)
        centroids = vertices[order[part.owners]] + arms @ np.linalg.inv(stretch) * unit
        return normals / factors[:, None], factors, centroids

    real = outside.areas > least[outside.owners]
    outside, facets, skin = Pieces(*(p[real] for p in outside)), facets[real], order[skin]
    labels, groups = labelled(skin, solid.marked)
    normals, factors, centroids = mapped_back(outside, outward[real])
    walls = _walls(
        vertices, order[outside.owners], skin[facets], outside.areas * factors * unit**2,
        normals, centroids, labels[facets],
    )  # fmt: skip
    normals, factors, centroids = mapped_back(faces, directions)
    pairs = order[np.column_stack([faces.owners, faces.beyond])]
    midpoints = (vertices[pairs[:, 0]] + vertices[pairs[:, 1]]) / 2
    volumes = np.empty(count)
    volumes[order] = thrice / 3 * unit**3
    empty = volumes <= 1e-30 * volumes.max()
    if empty.any():
        notes.append(f"dropped {counted(empty.sum(), 'vertex', 'vertices')} with no volume nearby")
    cells = Tessellation(
        points=vertices,
        volumes=volumes,
        dim=3,
        pairs=pairs,
        areas=faces.areas * factors * unit**2,
        distances=lengths / factors * unit,
        normals=normals,
        midpoints=midpoints,
        cell_of=solid.vertex_of,
        rim=np.bincount(walls.cells, minlength=count) > 0,
        period=np.zeros(3),
        arrays=solid.arrays,
        notes=tuple(notes),
        _domain=with_skin(skin.astype(np.int32)),
        _skewed=metric is not None,
        _centroid_offsets=centroids - midpoints,
        _walls=walls,
        _wall_groups=groups,
    )
    return keep_cells(cells, ~empty)


def _in_close_order(tetrahedra: Array, count: int) -> tuple[Array, Array]:
    """An order of the vertices that keeps neighbours close in memory, and the tetrahedra in it."""
    tails, heads = tetrahedra[:, :-1].ravel(), tetrahedra[:, 1:].ravel()
    links = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), (count, count))
    order = csgraph.reverse_cuthill_mckee(links).astype(np.int64)
    place = np.empty(count, np.int32)
    place[order] = np.arange(count)
    tetrahedra = np.sort(place[tetrahedra], axis=1)
    return order, tetrahedra[np.argsort(tetrahedra[:, 0])]


def _sites(points: Array, tetrahedra: Array, volumes: Array, skin: Array) -> Array:
    """The points with their weights. Copies are moved a little into their own tetrahedra."""
    from scipy.spatial import KDTree

    sites = points.copy()
    outer = np.unique(skin)
    first_copy = exact_copies(points[outer], True)
    copies = outer[np.bincount(first_copy, minlength=len(outer))[first_copy] > 1]
    if len(copies):
        rows, k = np.nonzero(np.isin(tetrahedra, copies))
        own, weights = tetrahedra[rows, k], volumes[rows] + 1e-300
        inward = points[tetrahedra[rows]].mean(axis=1) - points[own]
        shares = weights / np.bincount(own, weights)[own]
        np.add.at(sites, own, _NUDGE * shares[:, None] * inward)
    spacings = KDTree(sites, balanced_tree=False).query(sites, 2)[0][:, 1]
    if not spacings.all():
        raise ValueError("two vertices inside the solid coincide; pass weld= a small distance")
    weights = _TIE_BREAK * spacings**2 * np.random.default_rng(0).random(len(points))
    return np.column_stack([sites, weights])


def _require_filled(cells: Array, elements: Array) -> None:
    if abs(cells.sum() / elements.sum() - 1) > 1e-7 or cells.min() < -1e-9 * cells.mean():
        raise ValueError(
            "the solid's elements are tangled: they fold over each other. Untangle the mesh, or "
            "mesh the solid again"
        )


def _walls(
    vertices: Array,
    cells: Array,
    triangles: Array,
    areas: Array,
    normals: Array,
    centroids: Array,
    labels: Array,
) -> Walls:
    corners = vertices[triangles]
    level = np.ptp(corners, axis=1) == 0
    centroids = np.where(level, corners[:, 0], centroids)  # exactly, for x == 1
    heights = np.einsum("wa,wa->w", corners[:, 0] - vertices[cells], normals)
    on_the_skin = (triangles == cells[:, None]).any(axis=1)
    return Walls(cells, areas, np.abs(heights) * ~on_the_skin, normals, centroids, labels)
