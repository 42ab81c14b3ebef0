"""Cells of a mesh."""

from collections.abc import Sequence

import numpy as np

from .._io.meshes.sources import Faces, Source, load_shape
from .._io.shape import Shape
from .._runtime.checks import positive_number
from .._runtime.errors import warn
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .fields import Field
from .meshes.halfedges import EdgeTable
from .metrics import diffusion_of, kept_metric
from .networks.repair import network_cells
from .solids.domain import filled
from .solids.repair import CleanSolid, are_tetrahedra, repair_solid
from .surfaces.cells import vertex_cells
from .surfaces.domain import Surface
from .surfaces.repair import CleanMesh, repair
from .tessellation import Tessellation


def tessellate_mesh(
    source: Source,
    faces: Faces | None = None,
    *,
    sites: int | Sequence[int] | Array | None = None,
    metric: Field | None = None,
    weld: bool | float = True,
    solid: bool = False,
    spacing: float | None = None,
    relax: bool = False,
    cross_section: Field | None = None,
) -> Tessellation:
    """The Voronoi cells of a mesh's vertices: on a surface, in a solid, or along polylines.

    Boundaries, non-manifold edges, slivers and mixed orientation need no repair. What does is
    repaired with a warning, and listed in the result's ``notes``.

    Parameters
    ----------
    source : path, mesh object or (n, ambient) array
        An OBJ, PLY, STL, OFF, glTF, VTK, Gmsh, Medit, 3MF, GIFTI, FreeSurfer or SWC file, or
        another that meshio or trimesh reads, gzipped or not; a trimesh, PyVista or meshio object;
        or vertices.
    faces : (m, k) array or list of lists, optional
        With vertices, the vertex indices of each polygon, segment or solid element.
    sites : int or sequence of int, optional
        On a surface, make coarse cells around these vertices only; or around this many, spread
        evenly.
    metric : matrix field, optional
        The inverse of the diffusion tensor that the cells are to suit. With `sites` or `solid`,
        one matrix.
    weld : bool or float
        Merge vertices that coincide, and join T-junctions: by default to within rounding, and
        across a crack narrower than 1e-6 of the mesh and 1% of the edges there. In a solid, only
        separate parts are joined, so that a slit stays. A number is the distance to use instead.
    solid : bool
        Fill a mesh of tetrahedra, pyramids, wedges or hexahedra. Otherwise its skin is used.
    spacing : float, optional
        Add vertices, after the given ones, until no edge is longer than this. The shape stays as it
        is. A CAD export needs it, since its flat faces have no vertices inside them.
    relax : bool
        With `sites`, move each to the vertex nearest the centroid of its cell, again and again. The
        cells become even and round, if each has some tens of vertices.
    cross_section : field, optional
        For polylines, the area across them: a function, or a value for each vertex or else for
        each segment. Volumes and fluxes include it. An SWC file gives its own, from its radii.

    Returns
    -------
    Tessellation
        A cell for each vertex that is kept, in the input's order; ``cell_of`` maps the one to the
        other.

    See Also
    --------
    tessellate_points : If there are no faces.
    assemble : The next step.

    References
    ----------
    - A. I. Bobenko and B. A. Springborn, "A discrete Laplace–Beltrami operator for simplicial
      surfaces", Discrete Comput. Geom. 38 (2007) 740–756.
    - N. Sharp and K. Crane, "A Laplacian for nonmanifold triangle meshes", Comput. Graph. Forum 39
      (2020) 69–80.
    - D.-M. Yan, W. Wang, B. Lévy and Y. Liu, "Efficient computation of clipped Voronoi diagram for
      mesh generation", Comput.-Aided Des. 45 (2013) 843–852.

    Examples
    --------
    >>> mfp.tessellate_mesh(*mfp.shapes.sphere(3)).volumes.sum().round(2)
    np.float64(12.51)
    >>> star = [[0, 0], [1, 0], [0, 1], [-1, 0]], [[0, 1], [0, 2], [0, 3]]
    >>> len(mfp.tessellate_mesh(*star, spacing=0.1))
    31
    """
    shape = load_shape(source, faces)
    require_moderate_size(shape.points, 3 if solid else 2)
    is_network = not solid and not len(shape.sizes) and len(shape.segments) > 0
    if sites is not None and (solid or is_network):
        raise ValueError("sites is for surfaces; for fewer cells here, use a coarser mesh")
    if relax and sites is None:
        raise ValueError("relax moves coarse sites; give their number too, as sites=")
    if cross_section is not None and not is_network:
        raise ValueError("cross_section is for polylines, and this has faces or solid elements")
    if spacing is not None:
        spacing = positive_number(spacing, "spacing")
    if is_network:
        cells = network_cells(shape, weld, cross_section)  # in one dimension, any metric is suited
    elif solid:
        cells = _filled(shape, metric, weld)
    else:
        cells = _surface(shape, sites, metric, weld, spacing, relax)
    if cells.notes:
        warn("mesh: " + "; ".join(cells.notes))
    return cells if spacing is None or sites is not None else cells.refined(spacing=spacing)


def _diffusion(metric: Field | None, mesh: CleanMesh | CleanSolid) -> Array | None:
    if metric is None:
        return None
    rows = np.unique(np.r_[mesh.vertex_of, -1], return_index=True)[1][1:]
    return diffusion_of(metric, mesh.vertices, rows, len(mesh.vertex_of), mesh.arrays)


def _one_metric(diffusion: Array | None, option: str) -> Array | None:
    if diffusion is not None and (diffusion != diffusion[0]).any():
        raise ValueError(
            f"with {option}, metric must be one matrix; for one that varies, pass the sites' "
            "positions to tessellate_points, or use a grid"
        )
    return None if diffusion is None else np.linalg.inv(diffusion[0])


def _filled(shape: Shape, metric: Field | None, weld: bool | float) -> Tessellation:
    size = 250.0 * (len(shape.corners) + sum(block.nodes.size for block in shape.elements))
    require_memory(size, f"a solid of {len(shape.points):,} vertices", "use a coarser mesh")
    mesh = repair_solid(shape, weld)
    diffusion = _diffusion(metric, mesh)
    _one_metric(diffusion, "solid=True")
    return filled(mesh, kept_metric(metric, diffusion))


def _surface(
    shape: Shape,
    sites: int | Sequence[int] | Array | None,
    metric: Field | None,
    weld: bool | float,
    spacing: float | None,
    relax: bool,
) -> Tessellation:
    size = 160.0 * len(shape.corners)
    require_memory(size, f"tessellating {len(shape.sizes):,} faces", "decimate the mesh")
    mesh = repair(shape, weld)
    if shape.elements:
        mesh.notes.insert(
            0, "it has solid elements, and only their outer surface is used (solid=True fills them)"
        )
    elif are_tetrahedra(shape):
        mesh.notes.insert(
            0, "its faces look like tetrahedra, and make a false surface (solid=True fills them)"
        )
    diffusion = _diffusion(metric, mesh)
    triangles = mesh.triangles.astype(np.int32)
    surface = Surface(triangles, sources=mesh.sources, metric=kept_metric(metric, diffusion))
    if sites is None:
        return vertex_cells(mesh, diffusion, surface)
    from .surfaces.coarse import coarse_surface  # potpourri3d is slow to load
    from .surfaces.geodesic_sites import checked_sites

    if spacing is not None:  # of the mesh under the coarse cells
        fine = vertex_cells(mesh, diffusion, surface).refined(spacing=spacing)
        assert isinstance(fine._domain, Surface)
        triangles = fine._domain.triangles.astype(np.int64)
        edges = EdgeTable(triangles, len(fine))
        sources = fine._domain.sources
        mesh = CleanMesh(
            np.array(fine.points),
            triangles,
            edges,
            mesh.vertex_of,
            dict(fine.arrays),
            mesh.notes,
            sources,
        )
    return coarse_surface(mesh, checked_sites(mesh, sites), _one_metric(diffusion, "sites"), relax)


def require_moderate_size(points: Array, dim: int = 2) -> None:
    size, most = max(np.nanmax(points), -np.nanmin(points)), 10.0 ** (240 / dim)
    if size and not 1 / most < size < most:
        raise ValueError(f"coordinates of size {size:.3g} have areas beyond float64; rescale them")
