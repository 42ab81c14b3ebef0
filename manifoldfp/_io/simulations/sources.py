"""From a path to a `TimeSeries`, by the reader that suits the file."""

from pathlib import Path

from ..numpy_files import read_npy, read_npz
from ..tables.arrays import archive_table, array_table
from ..tables.text import parse_table, read_text
from .plumed import is_plumed, plumed_tables
from .time_series import TimeSeries
from .xvg import parse_xvg


def read_time_series(path: Path) -> TimeSeries:
    if (suffix := path.suffix.lower()) in (".npy", ".npz"):
        table = (
            array_table(read_npy(path)) if suffix == ".npy" else archive_table(read_npz(path))[0]
        )
        return TimeSeries([(table, {})])
    text = read_text(path)
    if is_plumed(text):
        return TimeSeries(plumed_tables(text, growing=True), "ps")
    if suffix == ".xvg":
        return parse_xvg(text)
    return TimeSeries([(parse_table(text), {})])
