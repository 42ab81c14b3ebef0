"""The wall of a domain, as cells of one dimension less."""

from dataclasses import replace

import numpy as np

from .cells import Boundary, Cells, walls_of
from .locating import nearest_sites
from .sites import Sites


def boundary_of(cells: Cells) -> Boundary:
    """Its cells have the domain's named arrays, and the named parts of the wall as arrays too."""
    walls = walls_of(cells)
    if not len(walls):
        raise ValueError("these cells have no wall: the domain is closed or periodic")
    found = _ends(cells) if cells.dim == 1 else cells._domain.boundary(cells)
    order = np.lexsort((found.areas, found.owners))
    hosts = np.empty(len(found.cells), np.int64)
    hosts[found.owners[order]] = walls.cells[found.faces[order]]  # the largest contact wins
    arrays = {name: values[hosts] for name, values in cells.arrays.items()}
    for name, labels in cells._wall_groups.items():
        covered = found.areas * np.isin(walls.labels[found.faces], labels)
        arrays[name] = np.bincount(found.owners, covered, len(hosts)) / found.cells.volumes
    return found._replace(cells=replace(found.cells, arrays=arrays, axes=cells.axes, notes=()))


def by_nearest_faces(cells: Cells, wall: Cells) -> Boundary:
    """Each face of the wall touches the nearest cell of `wall`, and each of those some face."""
    walls = walls_of(cells)
    owners = nearest_sites(wall.points, cells.period, walls.centroids)
    missed = np.setdiff1d(np.arange(len(wall)), owners)
    faces = np.r_[
        np.arange(len(walls)), nearest_sites(walls.centroids, cells.period, wall.points[missed])
    ]
    owners = np.r_[owners, missed]
    sizes = walls.areas[faces]
    return Boundary(
        wall, owners, faces, sizes * (wall.volumes / np.bincount(owners, sizes))[owners]
    )


def _ends(cells: Cells) -> Boundary:
    """Of a curve: a cell of no dimension at each, whose volume is the cross-section."""
    walls = walls_of(cells)
    numbers = np.arange(len(walls))
    ends = type(cells)(
        points=walls.centroids,
        volumes=walls.areas,
        dim=0,
        pairs=np.empty((0, 2), np.int64),
        areas=np.empty(0),
        distances=np.empty(0),
        normals=walls.normals[:0],
        midpoints=walls.normals[:0],
        cell_of=numbers,
        rim=np.zeros(len(walls), bool),
        period=cells.period,
        _domain=Sites(),
    )
    return Boundary(ends, numbers, numbers, walls.areas)
