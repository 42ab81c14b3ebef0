"""Free-energy grids, as PLUMED, Colvars and WHAM programs write them."""

from dataclasses import replace

import numpy as np

from ..._clouds.box import Period, checked_period
from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.tessellation import Tessellation, keep_cells
from ..._io.files import PathLike, damaged, reading
from ..._io.simulations.colvars import grid_settings
from ..._io.simulations.plumed import is_plumed, plumed_tables, stated_range
from ..._io.tables.table import Columns, Table, chosen_columns
from ..._io.tables.text import parse_table, read_text
from ..._runtime.checks import positive_number
from ..._runtime.errors import counted, warn
from ..._runtime.types import Array
from .grid_layout import Axis, boxes_of, even_axis, grid_columns

_FULL_TURNS = 2 * np.pi, 360.0
_MARKER = 1e3  # times kT and the range of the other values: no energy stands so far above them


def read_free_energy(
    path: PathLike, kT: float, *, period: Period = None, columns: Columns | None = None
) -> tuple[Tessellation, Array]:
    r"""A grid of free energies in one to three variables, as cells and a potential.

    Parameters
    ----------
    path : path
        A table with a row for each point: its coordinates, and its free energy.
    kT : float
        In the file's energy unit; see `thermal_energy`.
    period : float or sequence of float, optional
        For each coordinate, with 0 for none. By default as a header of PLUMED or Colvars gives it.
        An axis that covers only a part of its period ends in walls.
    columns : sequence of str or int, optional
        The coordinates, and last the free energy. By default they are found from the grid.

    Returns
    -------
    cells : Tessellation
        There is no cell where the free energy is infinite, has no row, or is a marker such as
        WHAM's 9999999.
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
        settings, notes = settings or grid_settings(table), list(table.notes)
        *coordinates, energy = _columns(table, settings, columns)
        values = _without_marker(table.values[:, energy], kT)
        if not np.isfinite(values).any() or np.isneginf(values).any():
            raise ValueError("its free energy is nowhere finite, or is −inf somewhere; check it")
        names = tuple(map(table.name, coordinates))
        axes = [_axis(x, name) for x, name in zip(table.take(coordinates).T, names, strict=True)]
        image = _image(axes, values, names, settings, notes)
        periods = None if period is None else checked_period(period, len(axes))
        bounds, wraps = [], []
        for k, (axis, name) in enumerate(zip(axes, names, strict=True)):
            layers = np.moveaxis(image, k, 0)
            length = (
                _stated_period(axis, layers, name, settings, notes)
                if periods is None
                else periods[k]
            )
            count = _nodes_in_period(axis, length, name)
            step = length / count if count else axis.step
            image = np.moveaxis(layers[: count or None], 0, k)
            bounds.append(axis.first + step * (np.array([0, image.shape[k]]) - 0.5))
            wraps.append(count > 0)
    if missing := np.count_nonzero(np.isnan(image)):
        notes.append(f"left out {counted(missing, 'cell')} whose free energy is NaN")
    if notes:
        warn("; ".join(notes))
    cells = replace(tessellate_grid(bounds, image.shape, periodic=wraps), axes=names)
    known = np.isfinite(image.ravel())
    energies = image.ravel()[known]
    return keep_cells(cells, known), (energies - energies.min()) / kT


def _columns(table: Table, settings: dict[str, str], columns: Columns | None) -> list[int]:
    names = [table.name(k) for k in range(table.values.shape[1])]
    if columns is not None:
        chosen = chosen_columns(table, columns)
    elif dim := sum(f"min_{name}" in settings for name in names):
        chosen = list(range(min(dim + 1, len(names)))) * (dim < len(names))
    else:
        chosen = grid_columns(table)
    if not 2 <= len(chosen) <= 4:
        raise ValueError("it must have one to three coordinates, and then the free energy")
    if columns is None and names[chosen[-1]].endswith(".bias"):
        raise ValueError(
            f"it holds a bias ({names[chosen[-1]][:40]}), which is high where the free energy is "
            "low; use read_hills (--hills) on the HILLS file, which also undoes the tempering"
        )
    if chosen[-1] in table.words:
        raise ValueError(f"{table.words[chosen[-1]]}, where a free energy is needed; correct it")
    return chosen


def _without_marker(values: Array, kT: float) -> Array:
    """With inf for a whole number that only marks where nothing was sampled."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 2 or levels[-1] % 1:
        return values
    with np.errstate(over="ignore"):
        is_marker = levels[-1] - levels[-2] > _MARKER * max(kT, levels[-2] - levels[0])
    return np.where(values == levels[-1], np.inf, values) if is_marker else values


def _axis(values: Array, name: str) -> Axis:
    if (axis := even_axis(values)) is None:
        raise ValueError(
            f"its values of {name[:40]!r} are not an even grid; interpolate them onto one"
        )
    return axis


def _image(
    axes: list[Axis],
    values: Array,
    names: tuple[str, ...],
    settings: dict[str, str],
    notes: list[str],
) -> Array:
    """The free energy in each box, which is inf where there is no row."""
    shape, boxes = tuple(axis.size for axis in axes), boxes_of(axes)
    if boxes is None:
        raise ValueError("its rows repeat points, or are scattered; give one for each of a grid's")
    image = np.full(shape, np.inf)
    image.flat[boxes] = values
    for axis, name in zip(axes, names, strict=True):
        stated = settings.get(f"nbins_{name}", str(axis.size))
        if stated not in (str(axis.size), str(axis.size - 1)):
            raise damaged(f"its {axis.size} values of {name[:40]!r} do not fill the stated grid")
        if axis.has_gaps:
            notes.append(f"some values of {name[:40]!r} have no row, and nothing passes there")
    if len(values) < image.size:
        if any(f"min_{name}" in settings for name in names):
            raise damaged(f"it has {len(values):,} rows, for a grid of shape {shape}")
        by_columns = np.ravel_multi_index([axis.places for axis in axes], shape, order="F")
        if len(values) - 1 in (boxes.max(), by_columns.max()):
            notes.append("the grid's last rows are missing; check that the file was not cut short")
    return image


def _stated_period(
    axis: Axis, layers: Array, name: str, settings: dict[str, str], notes: list[str]
) -> float:
    """By the header, or 0. PLUMED calls an axis periodic even if it is a part of its period."""
    if (ends := stated_range(settings, name)) is None:
        spans = axis.step * np.array([[axis.size], [axis.size - 1]])
        is_turn = np.isclose(spans[0], _FULL_TURNS, 1e-3).any() or np.isclose(
            spans[1], 2 * np.pi, 1e-3
        )
        if is_turn and f"min_{name}" not in settings:
            notes.append(
                f"{name[:40]!r} spans a full turn, but its ends are walls; join them with period="
            )
        return 0.0
    length = ends[1] - ends[0]
    repeats = axis.size - round(length / axis.step)  # some programs write both ends
    if repeats not in (0, 1):
        raise damaged(f"its {axis.size} values of {name[:40]!r} do not fill the stated grid")
    with np.errstate(all="ignore"):
        rises = np.abs(np.roll(layers, -1, axis=0) - layers).reshape(len(layers), -1)
        rises = np.where(np.isfinite(rises), rises, 0).sum(axis=1)
    is_broken = rises[-1] > (0.5 if repeats else 3.0) * rises[:-1].max()
    if is_broken and not np.isclose(length, _FULL_TURNS, 1e-3).any():
        notes.append(
            f"the free energy jumps from one end of {name[:40]!r} to the other, so the grid is "
            "taken for a part of its period, with walls"
        )
        return 0.0
    return length


def _nodes_in_period(axis: Axis, period: float, name: str) -> int:
    """0 if the axis does not wrap round. Nodes beyond one period only repeat the first."""
    nodes = period / axis.step
    if not period or nodes > axis.size + 0.5:
        return 0
    if round(nodes) < 2 or abs(nodes - round(nodes)) > 0.25 or 2 * nodes < axis.size:
        raise ValueError(
            f"the period {period:g} does not fit the {axis.size} values of {name[:40]!r}, which "
            f"are {axis.step:.6g} apart; give it in the file's unit"
        )
    return round(nodes)
