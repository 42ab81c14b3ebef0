"""Free-energy grids, as PLUMED, Colvars and WHAM programs write them."""

from dataclasses import replace

import numpy as np

from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.tessellation import Tessellation, keep_cells
from ..._io.files import PathLike, damaged, reading
from ..._io.simulations.colvars import grid_settings
from ..._io.simulations.plumed import is_plumed, plumed_tables, stated_range
from ..._io.tables.table import Table
from ..._io.tables.text import parse_table, read_text
from ..._runtime.checks import positive_number
from ..._runtime.errors import counted, warn
from ..._runtime.types import Array


def read_free_energy(path: PathLike, kT: float) -> tuple[Tessellation, Array]:
    r"""A grid of free energies in one to three variables, as cells and a potential.

    Parameters
    ----------
    path : path
        PLUMED's and Colvars' headers say which axes are periodic. In a plain table none is, and the
        free energy follows the coordinates.
    kT : float
        In the file's energy unit; see `thermal_energy`.

    Returns
    -------
    cells : Tessellation
        Where the free energy is infinite there is no cell.
    potential : (n,) array
        In kT above its minimum.

    See Also
    --------
    read_hills : From the hills of metadynamics.
    manifoldfp.assemble : Takes both, and a D, for rates.

    Examples
    --------
    >>> _ = Path("fes.dat").write_text("#! FIELDS d file.free\n1 5.0\n2 0.0\n3 2.5\n")
    >>> mfp.md.read_free_energy("fes.dat", kT=2.5)[1]
    array([2., 0., 1.])
    """
    positive_number(kT, "kT")
    with reading(path) as checked:
        text = read_text(checked)
        tables = (
            plumed_tables(text, growing=False) if is_plumed(text) else [(parse_table(text), {})]
        )
        if len(tables) > 1:
            raise ValueError(f"it holds {len(tables)} grids; keep the one you want")
        table, settings = tables[0]
        cells, energies = _grid(table, settings or grid_settings(table))
        known = np.isfinite(energies)
        if not known.any() or np.isneginf(energies).any():
            raise ValueError("its free energy is nowhere finite, or is −inf somewhere; check it")
    if missing := np.count_nonzero(np.isnan(energies)):
        warn(f"left out {counted(missing, 'cell')} whose free energy is NaN")
    return keep_cells(cells, known), (energies[known] - energies[known].min()) / kT


def _lattice_columns(table: Table) -> int:
    """How many leading columns tell the rows apart as an even grid does; 0 if none do."""
    places = np.zeros(len(table.values), np.int64)
    for k, column in enumerate(table.values.T[: min(3, table.values.shape[1] - 1)]):
        nodes, place = np.unique(column, return_inverse=True)
        places = places * len(nodes) + place
        if places.max() + 1 == len(places) == len(np.unique(places)):
            return k + 1
    return 0


def _grid(table: Table, settings: dict[str, str]) -> tuple[Tessellation, Array]:
    names = [table.name(k) for k in range(table.values.shape[1])]
    dim = sum(f"min_{name}" in settings for name in names)
    dim = dim or _lattice_columns(table)
    dim = dim or sum(not name.startswith(("der_", "dfile")) for name in names) - 1
    if not 1 <= dim <= min(3, len(names) - 1):
        raise ValueError("it must have one to three coordinates, and then the free energy")
    if names[dim].endswith(".bias"):
        raise ValueError(
            f"it holds a bias ({names[dim][:40]}), which is high where the free energy is low; "
            "use read_hills (--hills) on the HILLS file, which also undoes the tempering"
        )
    if dim in table.words:
        raise damaged(table.words[dim])
    points, bounds, shape, wraps, places = table.take(list(range(dim))), [], [], [], []
    for name, x in zip(names, points.T, strict=False):
        nodes, ends = np.unique(x), stated_range(settings, name)
        step = np.ptp(nodes) / max(len(nodes) - 1, 1)
        if not step or np.abs(np.diff(nodes) / step - 1).max() > 0.02:
            raise damaged(f"its values of {name[:40]!r} are not an even grid")
        count = len(nodes)
        places.append(np.searchsorted(nodes, x))
        if ends is not None:  # some programs write both ends of the period
            count = round((ends[1] - ends[0]) / step)
            step = (ends[1] - ends[0]) / max(count, 1)
        stated = settings.get(f"nbins_{name}", str(len(nodes)))
        if len(nodes) - count not in (0, 1) or stated not in (str(len(nodes)), str(len(nodes) - 1)):
            raise damaged(f"its {len(nodes)} values of {name[:40]!r} do not fill the stated grid")
        bounds.append((nodes[0] - step / 2, nodes[0] + (count - 0.5) * step))
        shape.append(count)
        wraps.append(ends is not None)
    whole = [int(place.max()) + 1 for place in places]
    filled = np.prod(whole, dtype=float) == len(points)
    if not filled or np.bincount(np.ravel_multi_index(places, whole)).max() > 1:
        raise damaged(f"it has {len(points):,} rows, for a grid of shape {tuple(whole)}")
    energies = np.empty(whole)
    energies[tuple(places)] = table.values[:, dim]
    cells = replace(tessellate_grid(bounds, shape, periodic=wraps), axes=tuple(names[:dim]))
    return cells, energies[tuple(map(slice, shape))].ravel()
