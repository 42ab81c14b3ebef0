"""PyVista datasets as VTK files, for ParaView."""

import re
from pathlib import Path
from xml.sax.saxutils import escape

import pyvista

from ..files import PathLike, replacing
from ..vtk_log import captured_vtk_log


def write_vtk(path: PathLike, dataset: pyvista.DataSet) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".vtu":
        dataset = dataset.cast_to_unstructured_grid()
    elif suffix == ".vtp" and not isinstance(dataset, pyvista.PolyData):
        raise ValueError("a grid or a solid cannot be written as .vtp; use .vtu")
    for data in (dataset.point_data, dataset.cell_data) if suffix != ".vtk" else ():
        for array in [data.VTKObject.GetAbstractArray(k) for k in range(len(data))]:
            # VTK writes names into XML attributes as they are.
            name = re.sub(r"[\x00-\x1f]", " ", array.GetName())
            array.SetName(escape(name, {'"': "&quot;"}))
    with replacing(path) as temporary, captured_vtk_log() as log:
        dataset.save(temporary)
        if log.GetOutput() or not temporary.exists():
            raise OSError(f"cannot write {path}; check that the disk has room")
