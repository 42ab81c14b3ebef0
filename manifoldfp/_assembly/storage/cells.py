"""Cells as the members of a saved file, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._geometry.meshes.arrays import ArraySources
from ..._geometry.meshes.domain import SimplicialDomain
from ..._geometry.states import States
from ..._geometry.tessellation import Tessellation
from ..._geometry.walls import Walls
from ..._runtime.types import Array
from .archive import Archive, require_within
from .domains import domain_members, read_domain

# Each array's kind of number, and its shape in cells (n), faces (m) and coordinates (a).
_LAYOUT = {
    "points": ("f", "na"),
    "volumes": ("f", "n"),
    "pairs": ("i", "m2"),
    "areas": ("f", "m"),
    "distances": ("f", "m"),
    "normals": ("f", "ma"),
    "midpoints": ("f", "ma"),
    "cell_of": ("i", "r"),
    "rim": ("b", "n"),
    "period": ("f", "a"),
}
_WALL_LAYOUT = {
    "cells": ("i", "w"),
    "areas": ("f", "w"),
    "distances": ("f", "w"),
    "normals": ("f", "wa"),
    "centroids": ("f", "wa"),
    "labels": ("i", "w"),
}


def cell_members(
    cells: Tessellation, arrays: Mapping[str, Array]
) -> tuple[dict[str, Any], dict[str, Array | None]]:
    """Their entries in the header, and their members. Those that are None are left out."""
    kind, of_domain = domain_members(cells)
    header = {
        "dim": int(cells.dim),
        "axes": cells.axes,
        "notes": cells.notes,
        "mismatch": cells.mismatch,
        "skewed": cells._skewed,
        "arrays": list(arrays),
        "wall_groups": dict(cells._wall_groups),
        "drawing": kind,
    }
    members = {name: getattr(cells, name) for name in _LAYOUT}
    members |= {f"array_{k}": values for k, values in enumerate(arrays.values())}
    members |= {f"drawing_{name}": values for name, values in of_domain.items()}
    members |= {"tangents": cells._tangents, "centroid_offsets": cells._centroid_offsets}
    if cells._walls is not None:
        members |= {f"wall_{name}": getattr(cells._walls, name) for name in _WALL_LAYOUT}
    if isinstance(mesh := cells._domain, SimplicialDomain):
        for k, (name, values) in enumerate(arrays.items()):
            if name in mesh.sources.of_elements and np.array_equal(values, cells.arrays[name]):
                members[f"elements_{k}"] = np.asarray(mesh.sources.of_elements[name], float)
    if isinstance(domain := cells._domain, States):
        header["on_wall"] = domain.on_wall
        for name, own in (("bulk", domain.bulk), ("boundary", domain.boundary_cells)):
            if own is not None:
                header[name], inner = cell_members(own, own.arrays)
                members |= {f"{name}/{key}": values for key, values in inner.items()}
    return header, members


def read_cells(archive: Archive, header: dict[str, Any]) -> Tessellation:
    dim = int(header["dim"])
    ambient = len(header["axes"])
    archive.sizes |= {"d": dim, "a": ambient}
    parts = {name: archive.take(name, *layout) for name, layout in _LAYOUT.items()}
    count = archive.sizes["n"]
    if not count or not ambient or not 0 <= dim <= ambient:
        raise ValueError("its sizes are impossible")
    require_within(parts["pairs"], "pairs", 0, count)
    require_within(parts["cell_of"], "cell_of", -1, count)
    for name in ("volumes", "areas", "distances"):
        require_within(parts[name], name, np.nextafter(0, 1), np.inf)
    if np.ptp(np.log10(parts["volumes"])) > 200 or parts["volumes"].max() > 1e290:
        raise ValueError("volumes is out of range")
    arrays = {str(name): archive.members[f"array_{k}"] for k, name in enumerate(header["arrays"])}
    if any(values.shape[:1] != (count,) or values.dtype.kind != "f" for values in arrays.values()):
        raise ValueError("a named array has the wrong type or shape")
    cells = Tessellation(
        **parts,  # type: ignore[arg-type]
        dim=dim,
        axes=tuple(map(str, header["axes"])),
        arrays=arrays,
        notes=tuple(map(str, header["notes"])),
        mismatch=None if header["mismatch"] is None else float(header["mismatch"]),
        _tangents=archive.take_optional("tangents", "f", "nda"),
        _centroid_offsets=archive.take_optional("centroid_offsets", "f", "ma"),
        _walls=_read_walls(archive),
        _wall_groups={
            str(name): list(map(int, labels))
            for name, labels in dict(header.get("wall_groups", {})).items()
        },
        _skewed=bool(header["skewed"]),
        _domain=_read_states(archive, header) or read_domain(archive, header["drawing"]),
    )
    return _with_element_arrays(archive, cells)


def _with_element_arrays(archive: Archive, cells: Tessellation) -> Tessellation:
    keys = {name: f"elements_{k}" for k, name in enumerate(cells.arrays)}
    found = {name: archive.members[key] for name, key in keys.items() if key in archive.members}
    if not found or not isinstance(mesh := cells._domain, SimplicialDomain):
        return cells
    count = len(mesh.simplices(cells))
    for name, values in found.items():
        if values.shape != (count, *cells.arrays[name].shape[1:]) or values.dtype.kind != "f":
            raise ValueError("an array of the elements has the wrong type or shape")
    return replace(cells, _domain=replace(mesh, sources=ArraySources(found)))


def _read_states(archive: Archive, header: dict[str, Any]) -> States | None:
    if "on_wall" not in header:
        return None

    def read(name: str) -> Tessellation:
        keys = (key for key in archive.members if key.startswith(f"{name}/"))
        members = {key.partition("/")[2]: archive.members[key] for key in keys}
        return read_cells(Archive(members), header[name])

    on_wall = tuple(map(bool, header["on_wall"]))
    states = States(read("bulk"), read("boundary") if any(on_wall) else None, on_wall)
    sizes = sum(map(len, states.members)), sum(len(own.pairs) for own in states.members)
    if sizes != (archive.sizes["n"], archive.sizes["m"]):
        raise ValueError("its states do not match its cells")
    return states


def _read_walls(archive: Archive) -> Walls | None:
    if "wall_cells" not in archive.members:
        return None
    archive.members.setdefault("wall_labels", np.full(archive.members["wall_cells"].shape, -1))
    walls = Walls(**{k: archive.take(f"wall_{k}", *layout) for k, layout in _WALL_LAYOUT.items()})
    require_within(walls.cells, "wall_cells", 0, archive.sizes["n"])
    require_within(np.r_[walls.areas, walls.distances], "the size of a wall", 0, np.inf)
    return walls
