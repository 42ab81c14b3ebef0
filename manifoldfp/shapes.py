"""A few surfaces to try things on. Each function returns ``(vertices, faces)``."""

import numpy as _np

from ._runtime import checks as _checks
from ._runtime import memory as _memory
from ._runtime.types import Array as _Array

__all__ = ["dumbbell", "sphere", "torus"]


def sphere(subdivisions: int = 4) -> tuple[_Array, _Array]:
    """The unit icosphere.

    Parameters
    ----------
    subdivisions : int
        It has 10·4^subdivisions + 2 vertices.

    Returns
    -------
    vertices : (n, 3) array
        Positions.
    faces : (m, 3) array
        The vertices of each triangle.

    See Also
    --------
    manifoldfp.tessellate_mesh : Takes both.

    Examples
    --------
    Its area tends to 4π:

    >>> cells = mfp.tessellate_mesh(*mfp.shapes.sphere(4))
    >>> len(cells), (cells.volumes.sum() / np.pi).round(1)
    (2562, np.float64(4.0))
    """
    from trimesh.creation import icosphere

    _require_room(10 * 4.0 ** min(_checks.whole_number(subdivisions, "subdivisions", 0), 99))
    mesh = icosphere(subdivisions)
    return _np.array(mesh.vertices), _np.array(mesh.faces)


def torus(resolution: int = 32, *, major: float = 1.0, minor: float = 0.4) -> tuple[_Array, _Array]:
    """A torus about the z axis.

    Parameters
    ----------
    resolution : int
        The number of vertices around the tube.
    major, minor : float
        The radii of the tube's centre line, and of the tube.

    Returns
    -------
    vertices : (n, 3) array
        Positions.
    faces : (m, 3) array
        The vertices of each triangle.

    See Also
    --------
    manifoldfp.tessellate_mesh : Takes both.

    Examples
    --------
    Its area tends to 4π² times the two radii:

    >>> cells = mfp.tessellate_mesh(*mfp.shapes.torus(major=2, minor=0.5))
    >>> (cells.volumes.sum() / np.pi**2).round(1)
    np.float64(4.0)
    """
    from trimesh.creation import torus

    _checks.whole_number(resolution, "resolution", 3)
    if _checks.positive_number(minor, "minor") >= _checks.positive_number(major, "major"):
        raise ValueError(f"the minor radius {minor} must be less than the major radius {major}")
    _require_room(resolution**2 * major / minor)
    mesh = torus(major, minor, round(resolution * major / minor), resolution)
    return _np.array(mesh.vertices), _np.array(mesh.faces)


def dumbbell(resolution: int = 48, *, neck: float = 0.25) -> tuple[_Array, _Array]:
    """Two lobes along the x axis, from −2 to 2, joined by a neck.

    The radius is r(x) = √(1 − x²/4) · (neck + 1.3 x² / (0.5 + x²)).

    Parameters
    ----------
    resolution : int
        The number of vertices on each ring.
    neck : float
        The radius at x = 0.

    Returns
    -------
    vertices : (n, 3) array
        Positions.
    faces : (m, 3) array
        The vertices of each triangle.

    See Also
    --------
    manifoldfp.tessellate_mesh : Takes both.

    Examples
    --------
    A narrower neck slows the exchange between the lobes:

    >>> shapes = [mfp.tessellate_mesh(*mfp.shapes.dumbbell(24, neck=r)) for r in (0.25, 0.05)]
    >>> wide, narrow = (mfp.spectrum(mfp.assemble(x), 2).timescales[1] for x in shapes)
    >>> bool(narrow > 1.5 * wide)
    True
    """
    from trimesh.creation import revolve

    _checks.whole_number(resolution, "resolution", 3)
    _checks.positive_number(neck, "neck")
    _require_room(2.0 * resolution**2)
    angles = _np.linspace(0, _np.pi, 2 * resolution + 1)
    x = -2 * _np.cos(angles)
    radius = _np.sin(angles) * (neck + 1.3 * x**2 / (0.5 + x**2))
    radius[[0, -1]] = 0.0
    mesh = revolve(_np.column_stack([radius, x]), sections=resolution)
    return _np.array(mesh.vertices)[:, [2, 0, 1]], _np.array(mesh.faces)


def _require_room(vertices: float) -> None:
    _memory.require_memory(500 * vertices, f"a mesh of {vertices:,.0f} vertices", "ask for fewer")
