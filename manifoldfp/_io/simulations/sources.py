"""From a path to a `TimeSeries`, by the reader that suits the file."""

import re
from pathlib import Path

from ..._runtime.types import Array
from ..files import format_suffix
from ..numpy_files import read_npy, read_npz
from ..tables.arrays import archive_table, array_table
from ..tables.text import parse_table, read_text
from .colvars import is_colvars, parse_colvars
from .plumed import is_plumed, plumed_tables
from .time_series import TimeSeries
from .xvg import parse_xvg

_RUN = re.compile(r"(?:run|traj(?:ectory)?|walker|replica)[-_ ]?\d+", re.IGNORECASE)


def read_time_series(path: Path) -> TimeSeries:
    if (suffix := format_suffix(path)) == ".npy":
        return TimeSeries([(array_table(read_npy(path)), {})])
    if suffix == ".npz":
        return _archive_series(read_npz(path))
    if path.name.removesuffix(".gz").endswith(".hills.traj"):
        raise ValueError("it lists Colvars' hills, and is no trajectory; use read_hills (--hills)")
    text = read_text(path)
    if is_plumed(text):
        return TimeSeries(plumed_tables(text, growing=True), "ps")
    if suffix == ".xvg":
        return parse_xvg(text)
    if is_colvars(text):
        return parse_colvars(text)
    table = parse_table(text)
    if table.names and table.has_row_index and not table.names[0]:
        table.names[0] = "index"
    return TimeSeries([(table, {})])


def _archive_series(members: dict[str, Array]) -> TimeSeries:
    """Its arrays are runs if their names say so, or if they could not be the columns of one."""
    runs = [array for name, array in members.items() if _RUN.fullmatch(name)]
    unnamed = [array for name, array in members.items() if re.fullmatch(r"arr_\d+", name)]
    alike = len(unnamed) > 1 and len({(array.ndim, array.shape[1:]) for array in unnamed}) == 1
    are_columns = alike and unnamed[0].ndim == 1 and len({len(array) for array in unnamed}) == 1
    if runs := runs or unnamed * (alike and not are_columns):
        return TimeSeries([(array_table(run), {}) for run in runs])
    file = TimeSeries([(archive_table(members)[0], {})])
    if are_columns:
        file.notes.append(
            f"its {len(unnamed)} unnamed arrays are taken for the coordinates of one run; if they "
            "are runs, name them run_0, run_1 and so on in np.savez, and otherwise by what they are"
        )
    return file
