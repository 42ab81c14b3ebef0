"""From a path to a `TimeSeries`, by the reader that suits the file."""

from pathlib import Path

from ..files import format_suffix
from ..numpy_files import read_npy, read_npz
from ..tables.arrays import archive_table, array_table
from ..tables.text import parse_table, read_text
from .colvars import is_colvars, parse_colvars
from .plumed import is_plumed, plumed_tables
from .time_series import TimeSeries
from .xvg import parse_xvg


def read_time_series(path: Path) -> TimeSeries:
    if (suffix := format_suffix(path)) in (".npy", ".npz"):
        table = (
            array_table(read_npy(path)) if suffix == ".npy" else archive_table(read_npz(path))[0]
        )
        return TimeSeries([(table, {})])
    text = read_text(path)
    if is_plumed(text):
        return TimeSeries(plumed_tables(text, growing=True), "ps")
    if suffix == ".xvg":
        return parse_xvg(text)
    if is_colvars(text):
        return parse_colvars(text)
    return TimeSeries([(parse_table(text), {})])
