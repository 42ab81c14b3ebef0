"""Saving and loading generators. docs/files.md describes the format."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._geometry.drawing import DRAWINGS, Drawing, Lattice, Network, Patches, Solid, Surface
from .._geometry.fields import Field, with_input_arrays
from .._geometry.tessellation import Tessellation
from .._geometry.walls import Walls
from .._io.files import PathLike, damaged, foreign_reader, reading, replacing
from .._io.numpy_files import read_npz
from .._runtime.checks import require_choice
from .._runtime.types import Array
from .fluxes import SCHEMES, Transport
from .generator import Generator, require_generator
from .migration import with_face_shapes

FORMAT_VERSION = 2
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
_TRANSPORT_LAYOUT = {"conductance": ("f", "m"), "velocity": ("f", "m"), "transfer": ("f", "2m")}
_TRANSPORT_FLAGS = "balanced", "driven"
_DRAWING_LAYOUT = {
    "surface": {"vertices": ("f", "va"), "triangles": ("i", "t3"), "owner": ("i", "v")},
    "lattice": {"bounds": ("f", "a2"), "shape": ("i", "a"), "kept": ("i", "n")},
    "solid": {"tetrahedra": ("i", "t4"), "skin": ("i", "s3")},
    "network": {},
    "patches": {
        "vertices": ("f", "va"),
        "sizes": ("i", "p"),
        "owner": ("i", "p"),
        "outlined": ("b", "v"),
    },
}


def save(path: PathLike, q: Generator, *, arrays: Mapping[str, Field] | None = None) -> None:
    """Write a generator and its cells to a versioned ``.npz`` file, with no pickle in it.

    Parameters
    ----------
    path : path
        Replaced only once the new file is complete.
    q : Generator
        The process.
    arrays : mapping, optional
        Further arrays with a row for each cell. They come back in ``load(path).cells.arrays``.

    Returns
    -------
    None

    See Also
    --------
    load : Reads it back, in this or any later release.
    to_pyvista : For a file that ParaView opens.

    Examples
    --------
    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 4))
    >>> mfp.save("model.npz", q, arrays={"density": mfp.stationary(q)})
    >>> mfp.load("model.npz").cells.arrays["density"]
    array([1., 1., 1., 1.])
    """
    require_generator(q)
    cells, drawing, transport = q.cells, q.cells._drawing, q._transport
    named = with_input_arrays(cells, arrays or {})
    header = {
        "dim": int(cells.dim),
        "axes": cells.axes,
        "notes": cells.notes,
        "mismatch": cells.mismatch,
        "skewed": cells._skewed,
        "arrays": list(named),
        "wall_groups": dict(cells._wall_groups),
        "time_unit": q._time_unit,
        "scheme": transport and transport.scheme,
        **{flag: bool(transport and getattr(transport, flag)) for flag in _TRANSPORT_FLAGS},
        "drawing": next((name for name, kind in DRAWINGS.items() if type(drawing) is kind), None),
    }
    members: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "header": json.dumps(header),
        **{f"Q_{part}": getattr(q.Q, part) for part in ("data", "indices", "indptr")},
        **{name: getattr(cells, name) for name in _LAYOUT},
        **{f"array_{k}": values for k, values in enumerate(named.values())},
    }
    if drawing is not None:
        members |= {f"drawing_{part.name}": getattr(drawing, part.name) for part in fields(drawing)}
    if cells._walls is not None:
        members |= {f"wall_{name}": getattr(cells._walls, name) for name in _WALL_LAYOUT}
    if transport is not None:
        members |= {name: getattr(transport, name) for name in _TRANSPORT_LAYOUT}
    optional = {
        "tangents": cells._tangents,
        "centroid_offsets": cells._centroid_offsets,
        "barred": q._barred,
        "resolved": None if transport is None else transport.resolved,
    }
    members |= {name: array for name, array in optional.items() if array is not None}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **members)


def load(path: PathLike) -> Generator:
    """Read a file that `save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : path
        An ``.npz`` file.

    Returns
    -------
    Generator
        With its cells. Saved arrays are in ``cells.arrays``.

    See Also
    --------
    save : Writes such a file.

    Examples
    --------
    >>> ring = mfp.tessellate_grid([(0, 1)], 50, periodic=True)
    >>> mfp.save("ring.npz", mfp.assemble(ring, drift=[3.0]))
    >>> q = mfp.load("ring.npz")
    >>> len(q.cells), round(mfp.entropy_production(q), 6)
    (50, 9.0)
    """
    with reading(path) as checked:
        members = read_npz(checked)
        version = members.get("format_version")
        if version is None or version.shape or version.dtype.kind != "i":
            raise ValueError("it was not written by manifoldfp.save; load reads only those files")
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(
                f"it has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade manifoldfp"
            )
        try:
            header = json.loads(str(members["header"]))
            cells = _cells(members, header)
            q = _generator(members, with_face_shapes(cells) if version == 1 else cells)
            _restore_transport(q, members, header)
            q._time_unit = header.get("time_unit") and str(header["time_unit"])
            return q
        except KeyError as error:
            raise damaged(f"it lacks {error}") from None
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise damaged(str(error)[:150]) from None


def _take(
    members: dict[str, Array], name: str, kind: str, axes: str, sizes: dict[str, int]
) -> Array:
    array = members[name]
    fits = array.dtype.kind == kind and array.ndim == len(axes)
    if not fits or any(sizes.setdefault(a, n) != n for a, n in zip(axes, array.shape, strict=True)):
        raise ValueError(f"{name} has the wrong type or shape")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} is not finite")
    return np.ascontiguousarray(array, {"f": np.float64, "i": np.int64, "b": bool}[kind])


def _take_optional(
    members: dict[str, Array], name: str, kind: str, axes: str, sizes: dict[str, int]
) -> Array | None:
    return _take(members, name, kind, axes, sizes) if name in members else None


def _require_within(array: Array, name: str, low: float, high: float) -> None:
    if array.size and not low <= array.min() <= array.max() < high:
        raise ValueError(f"{name} is out of range")


def _cells(members: dict[str, Array], header: dict[str, Any]) -> Tessellation:
    sizes = {"2": 2, "3": 3, "4": 4, "d": int(header["dim"]), "a": len(header["axes"])}
    parts = {name: _take(members, name, *layout, sizes) for name, layout in _LAYOUT.items()}
    count = sizes["n"]
    if not count or not sizes["a"] or not 0 <= sizes["d"] <= sizes["a"]:
        raise ValueError("its sizes are impossible")
    _require_within(parts["pairs"], "pairs", 0, count)
    _require_within(parts["cell_of"], "cell_of", -1, count)
    for name in ("volumes", "areas", "distances"):
        _require_within(parts[name], name, np.nextafter(0, 1), np.inf)
    if np.ptp(np.log10(parts["volumes"])) > 200 or parts["volumes"].max() > 1e290:
        raise ValueError("volumes is out of range")
    arrays = {str(name): members[f"array_{k}"] for k, name in enumerate(header["arrays"])}
    if any(values.shape[:1] != (count,) or values.dtype.kind != "f" for values in arrays.values()):
        raise ValueError("a named array has the wrong type or shape")
    return Tessellation(
        **parts,  # type: ignore[arg-type]
        dim=sizes["d"],
        axes=tuple(map(str, header["axes"])),
        arrays=arrays,
        notes=tuple(map(str, header["notes"])),
        mismatch=None if header["mismatch"] is None else float(header["mismatch"]),
        _tangents=_take_optional(members, "tangents", "f", "nda", sizes),
        _centroid_offsets=_take_optional(members, "centroid_offsets", "f", "ma", sizes),
        _walls=_walls(members, sizes),
        _wall_groups={
            str(name): list(map(int, labels))
            for name, labels in dict(header.get("wall_groups", {})).items()
        },
        _skewed=bool(header["skewed"]),
        _drawing=_drawing(members, header["drawing"], sizes),
    )


def _walls(members: dict[str, Array], sizes: dict[str, int]) -> Walls | None:
    if "wall_cells" not in members:
        return None
    members = {"wall_labels": np.full(members["wall_cells"].shape, -1)} | members
    walls = Walls(**{k: _take(members, f"wall_{k}", *v, sizes) for k, v in _WALL_LAYOUT.items()})
    _require_within(walls.cells, "wall_cells", 0, sizes["n"])
    _require_within(np.r_[walls.areas, walls.distances], "the size of a wall", 0, np.inf)
    return walls


def _restore_transport(q: Generator, members: dict[str, Array], header: dict[str, Any]) -> None:
    sizes = {"2": 2, "n": len(q), "m": len(q.cells.pairs)}
    q._barred = _take_optional(members, "barred", "b", "n", sizes)
    if (scheme := header.get("scheme")) is None:
        return
    require_choice(scheme, "scheme", SCHEMES)
    parts = {name: _take(members, name, *v, sizes) for name, v in _TRANSPORT_LAYOUT.items()}
    for name in ("conductance", "transfer"):
        _require_within(parts[name], name, 0, np.inf)
    resolved = _take_optional(members, "resolved", "f", "m", sizes)
    balanced, driven = (bool(header[flag]) for flag in _TRANSPORT_FLAGS)
    q._transport = Transport(
        scheme, **parts, barred=q._barred, balanced=balanced, driven=driven, resolved=resolved
    )


def _drawing(members: dict[str, Array], kind: str | None, sizes: dict[str, int]) -> Drawing:
    if kind is None:
        return None
    layouts = _DRAWING_LAYOUT[kind].items()
    drawing = DRAWINGS[kind](**{k: _take(members, f"drawing_{k}", *v, sizes) for k, v in layouts})
    if isinstance(drawing, Lattice):
        _require_within(drawing.shape, "the grid's shape", 1, np.inf)
        _require_within(drawing.kept, "the grid's cells", 0, drawing.shape.prod(dtype=float))
        if (ticks := _take_optional(members, "drawing_ticks", "f", "k", sizes)) is not None:
            drawing = replace(drawing, ticks=ticks)
        if len(drawing.ticks) and (
            len(drawing.ticks) != sum(drawing.shape + 1) or min(map(min, drawing.widths)) <= 0
        ):
            raise ValueError("the grid's edges do not match its shape")
    elif isinstance(drawing, Solid):
        for simplices in (drawing.tetrahedra, drawing.skin):
            _require_within(simplices, "the drawing", 0, sizes["n"])
    elif not isinstance(drawing, Network):
        _require_within(drawing.owner, "the drawing", 0, sizes["n"])
    if isinstance(drawing, Surface):
        _require_within(drawing.triangles, "the drawing", 0, sizes["v"])
    if isinstance(drawing, Patches):
        _require_within(drawing.sizes, "the drawing", 1, sizes["v"] + 1)
        if drawing.sizes.sum() != sizes["v"]:
            raise ValueError("the drawing's polygons do not match its vertices")
    return drawing  # type: ignore[no-any-return]


def _generator(members: dict[str, Array], cells: Tessellation) -> Generator:
    sizes = {"r": len(cells) + 1}
    data = _take(members, "Q_data", "f", "e", sizes)
    indices = _take(members, "Q_indices", "i", "e", sizes)
    indptr = _take(members, "Q_indptr", "i", "r", sizes)
    _require_within(indices, "Q", 0, len(cells))
    _require_within(np.diff(indptr), "Q", 0, len(data) + 1)
    if indptr[0] != 0 or indptr[-1] != len(data):
        raise ValueError("Q is inconsistent")
    parts = data, indices.astype(np.int32), indptr.astype(np.int32)
    Q = sparse.csr_array(parts, shape=(len(cells), len(cells)))
    checked = Generator(Q, cells)
    # The stored diagonal is kept, so that results repeat to the last bit.
    same = np.allclose(Q.diagonal(), checked.Q.diagonal(), rtol=1e-13, atol=0)
    return Generator._trusted(Q, cells) if same else checked


def is_saved_model(path: PathLike) -> bool:
    with reading(path) as checked:
        if not zipfile.is_zipfile(checked):
            return False
        with foreign_reader(), zipfile.ZipFile(checked) as archive:
            return "format_version.npy" in archive.namelist()
