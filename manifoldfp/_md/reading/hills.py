"""The free energy that metadynamics has filled in, from PLUMED's HILLS files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.tessellation import Tessellation
from ..._io.files import damaged, reading
from ..._io.simulations.plumed import is_plumed, plumed_tables, stated_range
from ..._io.tables.table import Table
from ..._io.tables.text import read_text
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from .runs import Paths, listed_paths

_CUTOFF = 6.25  # PLUMED ends a hill where its exponent has fallen to minus this
_MOST_CELLS = {1: 1000, 2: 300, 3: 70}  # along an axis, by default
_VALUES_AT_ONCE = 4_000_000


class _Hills(NamedTuple):
    names: tuple[str, ...]
    ranges: tuple[tuple[float, float] | None, ...]  # of the periodic variables
    centres: Array
    widths: Array
    heights: Array
    floors: Array  # what is taken off a hill of height 1, so that it ends at 0


def read_hills(
    paths: Paths, kT: float, *, shape: int | Sequence[int] | None = None
) -> tuple[Tessellation, Array]:
    r"""The sum of the hills of metadynamics, as cells and a potential in kT above its minimum.

    PLUMED writes well-tempered hills already scaled, so that either kind adds up to −F.

    Parameters
    ----------
    paths : path, pattern or sequence of them
        The files of one run, or of walkers that shared their bias. One to three variables.
    kT : float
        In the files' energy unit.
    shape : int or sequence of int, optional
        The number of cells along each axis: by default three to a hill's width. An axis that is
        not periodic ends two widths beyond the outermost hills.

    Returns
    -------
    cells : Tessellation
        A grid.
    potential : (n,) array
        In kT above its minimum.

    See Also
    --------
    read_free_energy : From a grid that is already summed.
    manifoldfp.assemble : Takes both, and a D, for rates.

    References
    ----------
    - A. Laio and M. Parrinello, "Escaping free-energy minima", Proc. Natl. Acad. Sci. USA 99 (2002)
      12562–12566.
    - A. Barducci, G. Bussi and M. Parrinello, "Well-tempered metadynamics: a smoothly converging
      and tunable free-energy method", Phys. Rev. Lett. 100 (2008) 020603.

    Examples
    --------
    >>> _ = Path("HILLS").write_text("#! FIELDS time d sigma_d height biasf\n1 0.5 0.1 2.0 10\n")
    >>> mfp.md.read_hills("HILLS", kT=1, shape=3)[1].round(2)
    array([1.18, 0.  , 1.18])
    """
    positive_number(kT, "kT")
    parts, notes = [], []
    for path in listed_paths(paths):
        with reading(path) as checked:
            if not is_plumed(text := read_text(checked)):
                raise ValueError("it has no '#! FIELDS' line; give PLUMED's own HILLS file")
            for table, settings in plumed_tables(text, growing=True):
                parts.append(_hills_of(table, settings))
                notes += [f"{path.name}: {note}" for note in table.notes]
                if (parts[-1].names, parts[-1].ranges) != (parts[0].names, parts[0].ranges):
                    raise ValueError("its variables or periods differ from those of earlier hills")
    if notes:
        warn("; ".join(notes[:5]))
    numbers = (np.concatenate(column) for column in list(zip(*parts, strict=True))[2:])
    hills = _Hills(parts[0].names, parts[0].ranges, *numbers)
    low, high = (hills.centres - 2 * hills.widths).min(0), (hills.centres + 2 * hills.widths).max(0)
    bounds = np.array([ends or (low[k], high[k]) for k, ends in enumerate(hills.ranges)])
    if shape is None:
        counts = np.ceil(3 * np.ptp(bounds, axis=1) / np.median(hills.widths, axis=0))
        shape = np.minimum(counts, _MOST_CELLS[len(bounds)]).astype(int).tolist()
    wraps = [ends is not None for ends in hills.ranges]
    cells = replace(tessellate_grid(bounds, shape, periodic=wraps), axes=hills.names)
    bias = _summed(hills, bounds, np.broadcast_to(shape, len(bounds)).astype(int))
    return cells, (bias.max() - bias) / kT


def _hills_of(table: Table, settings: dict[str, str]) -> _Hills:
    fields = table.names or []
    if settings.get("multivariate", "false").lower() == "true":
        raise ValueError(
            "its hills are adaptive, and their sum is not the free energy; reweight the COLVAR file"
        )
    names = tuple(name for name in fields if f"sigma_{name}" in fields)
    if "height" not in fields or not 1 <= len(names) <= 3:
        raise ValueError(
            "it is no HILLS file of one to three variables, each with a sigma_ column, and a height"
        )
    kernel = settings.get("kerneltype", "gaussian")
    if kernel not in ("gaussian", "truncated-gaussian", "stretched-gaussian"):
        raise ValueError(f"its kernel is {kernel[:40]!r}; only Gaussian hills can be summed")
    widths = table.take([fields.index(f"sigma_{name}") for name in names])
    if widths.min() <= 0:
        raise damaged("a hill has no width")
    return _Hills(
        names,
        tuple(stated_range(settings, name) for name in names),
        table.take([fields.index(name) for name in names]),
        widths,
        table.take([fields.index("height")])[:, 0],
        np.full(len(widths), np.exp(-_CUTOFF) * (kernel == "stretched-gaussian")),
    )


def _summed(hills: _Hills, bounds: Array, shape: Array) -> Array:
    """Each hill is added on the box of cells that it reaches."""
    steps, dim = np.ptp(bounds, axis=1) / shape, len(shape)
    reach = np.sqrt(2 * _CUTOFF) * hills.widths.max(axis=0) / steps
    sizes = np.minimum(2 * np.ceil(reach) + 2, shape).astype(int)
    total, chunk = np.zeros(shape.prod()), max(_VALUES_AT_ONCE // sizes.prod(), 1)
    with progress("adding hills", len(hills.heights)) as bar:
        for start in range(0, len(hills.heights), chunk):
            part, wide = slice(start, start + chunk), (slice(None), *[None] * dim)
            exponents, cells = np.zeros(()), np.zeros((), np.int64)
            for axis, (count, size) in enumerate(zip(shape, sizes, strict=True)):
                places = (hills.centres[part, axis, None] - bounds[axis, 0]) / steps[axis] - 0.5
                first = np.floor(places - size / 2 + 1).astype(np.int64)
                first = first if hills.ranges[axis] else np.clip(first, 0, count - size)
                boxes = first + np.arange(size)
                squares = ((boxes - places) * steps[axis] / hills.widths[part, axis, None]) ** 2
                layout = (len(boxes), *np.where(np.arange(dim) == axis, size, 1))
                exponents = exponents + squares.reshape(layout) / 2
                cells = cells * count + (boxes % count).reshape(layout)
            floors = hills.floors[part][wide]
            values = (np.exp(-exponents) - floors) / (1 - floors) * (exponents < _CUTOFF)
            total += np.bincount(
                cells.ravel(), (values * hills.heights[part][wide]).ravel(), len(total)
            )
            bar.update(len(values))
    return total
