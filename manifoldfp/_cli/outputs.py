"""Writing a command's results."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._assembly.generator import process_of
from .._geometry.fields import Field, with_input_arrays
from .._io.files import writable
from .._io.writers.csv import write_csv
from .._runtime.checks import require_choice
from .._runtime.types import Array

Results = dict[str, Any]  # what --json prints
_OUT_SUFFIXES = (".vtk", ".vtp", ".vtu", ".csv", ".npz")


def check_outputs(arguments: Namespace, inputs: list[str]) -> None:
    """Fail before the work, not after it."""
    for path in arguments.out:
        require_choice(writable(path).suffix.lower(), "--out format", _OUT_SUFFIXES)
        require_no_input("--out", path, inputs)
    if arguments.polygons and not any(Path(x).suffix.lower()[:3] == ".vt" for x in arguments.out):
        raise ValueError("--polygons needs a file to go to, such as --out cells.vtp")
    if arguments.plot:
        require_no_input("--plot", arguments.plot, inputs)


def require_no_input(flag: str, path: str, inputs: list[str]) -> None:
    if Path(path).exists() and any(Path(x).exists() and Path(path).samefile(x) for x in inputs):
        raise ValueError(f"{flag} {path} would overwrite the input; choose another name")


def write_arrays(arguments: Namespace, q: mfp.Generator, arrays: dict[str, Array]) -> None:
    for path in arguments.out:
        suffix = Path(path).suffix.lower()
        if suffix == ".npz":
            mfp.save(path, q, arrays=arrays)
        elif suffix == ".csv":
            write_csv(path, cell_columns(q.cells, arrays))
        else:
            from .._io.writers.vtk import write_vtk  # VTK is slow to load

            convert = mfp.voronoi_polygons if arguments.polygons else mfp.to_pyvista
            write_vtk(path, convert(q.cells, **arrays))
        wrote(arguments, path)


def wrote(arguments: Namespace, path: str) -> None:
    arguments.written.append(str(path))
    print(f"wrote {path}")


def described(source: mfp.Tessellation | mfp.Generator) -> Results:
    """Prints its summary too."""
    cells = source.cells if isinstance(source, mfp.Generator) else source
    print(cells)
    found: Results = {
        "cells": len(cells),
        "faces": len(cells.pairs),
        "dim": cells.dim,
        "volume": cells.volumes.sum(),
        "components": cells.components.max() + 1,
        "rim_cells": cells.rim.sum(),
        "axes": cells.axes,
        "extent": np.column_stack([cells.points.min(axis=0), cells.points.max(axis=0)]),
        "period": cells.period,
        "mismatch": cells.mismatch,
        "arrays": list(cells.arrays),
        "notes": cells.notes,
    }
    if isinstance(source, mfp.Generator):
        print(source)
        found["time_unit"] = process_of(source).time_unit
    return found


def cell_columns(cells: mfp.Tessellation, arrays: Mapping[str, Field]) -> dict[str, Array]:
    """A table with a row for each cell: its site, its volume, then the arrays."""
    columns = dict(zip(cells.axes, cells.points.T, strict=True))
    for name, values in with_input_arrays(cells, {"volume": cells.volumes, **arrays}).items():
        for k, column in enumerate(values.reshape(len(cells), -1).T):
            heading = name if values.ndim == 1 else f"{name}_{k}"
            while heading in columns:
                heading = f"input_{heading}"
            columns[heading] = column
    return columns
