"""PyVista datasets as VTK files, for ParaView."""

import re
from pathlib import Path
from xml.sax.saxutils import escape

import pyvista
from vtkmodules.vtkIOLegacy import vtkDataSetWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter, vtkXMLUnstructuredGridWriter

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
    content = _encoded(dataset, suffix)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _encoded(dataset: pyvista.DataSet, suffix: str) -> bytes:
    """The file's bytes. VTK does not write them itself, since it crashes if the disk is full."""
    if suffix == ".vtk":
        writer = vtkDataSetWriter()
        writer.SetFileTypeToBinary()
    else:
        writer = vtkXMLUnstructuredGridWriter() if suffix == ".vtu" else vtkXMLPolyDataWriter()
        writer.SetDataModeToBinary()
    writer.SetInputData(dataset)
    writer.WriteToOutputStringOn()
    with captured_vtk_log() as log:
        if not writer.Write() or log.GetOutput():
            raise OSError(f"VTK could not encode the result as {suffix}; write a .csv or an .npz")
    content = writer.GetOutputStdString() if suffix == ".vtk" else writer.GetOutputString()
    return content.encode() if isinstance(content, str) else bytes(content)
