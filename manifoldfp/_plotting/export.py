"""Results as files for other programs."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal
from xml.sax.saxutils import escape

import numpy as np

from .._geometry.fields import Field, with_input_arrays
from .._geometry.tessellation import Tessellation
from .._io.files import PathLike, replacing

VTK_SUFFIXES = (".vtk", ".vtp", ".vtu")


def write_csv(path: PathLike, cells: Tessellation, arrays: Mapping[str, Field]) -> None:
    """A row for each cell: its site, its volume, then the arrays."""
    columns = dict(zip(cells.axes, cells.points.T, strict=True))
    for name, values in with_input_arrays(cells, {"volume": cells.volumes, **arrays}).items():
        flat = values.reshape(len(cells), -1)
        for k, column in enumerate(flat.T):
            heading = name if values.ndim == 1 else f"{name}_{k}"
            while heading in columns:
                heading = f"input_{heading}"
            columns[heading] = column
    # A spreadsheet would run a heading that starts like a formula.
    headings = [f"'{name}" if re.match(r"\s*[=+\-@]|[\t\r]", name) else name for name in columns]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n", quoting=_quoting(headings)).writerow(headings)
        np.savetxt(file, np.column_stack(list(columns.values())), "%.17g", ",")


def _quoting(headings: list[str]) -> Literal[0, 1]:
    """Quote for readers that split at semicolons or tabs too."""
    plain = all(re.fullmatch(r"[\w.: ]*", heading) for heading in headings)
    return csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL


def write_vtk(path: PathLike, cells: Tessellation, arrays: Mapping[str, Field]) -> None:
    import pyvista

    from .._io.vtk_meshes import captured_vtk_log
    from .dataset import to_pyvista

    dataset, suffix = to_pyvista(cells, **arrays), Path(path).suffix.lower()
    if suffix == ".vtu":
        dataset = dataset.cast_to_unstructured_grid()
    elif suffix == ".vtp" and not isinstance(dataset, pyvista.PolyData):
        raise ValueError("a grid cannot be written as .vtp; use .vtu")
    for data in (dataset.point_data, dataset.cell_data) if suffix != ".vtk" else ():
        for array in [data.VTKObject.GetAbstractArray(k) for k in range(len(data))]:
            # VTK writes names into XML attributes as they are.
            name = re.sub(r"[\x00-\x1f]", " ", array.GetName())
            array.SetName(escape(name, {'"': "&quot;"}))
    with replacing(path) as temporary, captured_vtk_log() as log:
        dataset.save(temporary)
        if log.GetOutput() or not temporary.exists():
            raise OSError(f"cannot write {path}; check that the disk has room")
