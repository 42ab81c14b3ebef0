"""The free energy that metadynamics or OPES has found, from the Gaussians that it laid down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._clouds.box import Period, checked_period
from ..._geometry.calculus import shortest_image
from ..._geometry.grids.tessellate import tessellate_grid
from ..._geometry.tessellation import Tessellation, keep_cells
from ..._io.files import reading
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from .hill_files import Hills, joined_hills, read_hill_file
from .runs import Paths, listed_paths

_MOST_CELLS = {1: 1000, 2: 300, 3: 70}  # along an axis, by default
_VALUES_AT_ONCE = 4_000_000
_PROBES = 300  # hills at which the bias is worked out
_CLOSE_FIT, _LOOSE_FIT = 0.02, 0.1  # shares of the heights' variance that tempering leaves over


def read_hills(
    paths: Paths,
    kT: float,
    *,
    shape: int | Sequence[int] | None = None,
    period: Period = None,
    bias_factor: float | None = None,
) -> tuple[Tessellation, Array]:
    r"""The free energy from metadynamics or OPES, as cells and a potential.

    PLUMED writes well-tempered hills already scaled, so that either kind adds up to −F. Colvars
    does not scale them. The kernels of OPES add up to a density.

    Parameters
    ----------
    paths : path, pattern or sequence of them
        PLUMED's HILLS, OPES's KERNELS or STATE, or Colvars' hills.traj: the files of one run, or
        of walkers that shared their bias. One to three variables.
    kT : float
        In the files' energy unit.
    shape : int or sequence of int, optional
        The number of cells along each axis: by default three to a hill's width. An axis that is
        not periodic ends two widths beyond the outermost hills.
    period : float or sequence of float, optional
        For each variable, in the file's unit, with 0 for none. By default as PLUMED's header says.
    bias_factor : float, optional
        For Colvars: (T + ΔT)/T, which is inf without tempering. By default it is found from how
        the heights fall.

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
    notes: list[str] = []
    hills = _read(paths, notes)
    hills = hills if period is None else _with_period(hills, period)
    header = hills.header
    if bias_factor is not None and (header.program != "colvars" or not bias_factor > 1):
        raise ValueError("bias_factor must be above 1, and is for Colvars' hills alone")
    if header.program == "colvars":
        hills = _as_free_energy(hills, kT, bias_factor, notes)
        if period is None and (np.abs(np.ptp(hills.centres, axis=0) - 355) <= 5).any():
            notes.append("a variable looks like an angle, and its ends are walls; give period=360")
    low, high = (hills.centres - 2 * hills.widths).min(0), (hills.centres + 2 * hills.widths).max(0)
    bounds = np.array([ends or (low[k], high[k]) for k, ends in enumerate(header.ranges)])
    if shape is None:
        counts = np.ceil(3 * np.ptp(bounds, axis=1) / np.median(hills.widths, axis=0))
        shape = np.clip(counts, 2, _MOST_CELLS[len(bounds)]).astype(int).tolist()
    wraps = [ends is not None for ends in header.ranges]
    cells = replace(tessellate_grid(bounds, shape, periodic=wraps), axes=header.names)
    total = _summed(hills, bounds, np.broadcast_to(shape, len(bounds)).astype(int))
    if header.interval is not None:
        at_ends = _bias_at(hills, np.array(header.interval)[:, None])
        total[cells.points[:, 0] < header.interval[0]] = at_ends[0]
        total[cells.points[:, 0] > header.interval[1]] = at_ends[1]
    is_density = header.program == "opes"
    potential = _from_density(cells, hills, total, notes) if is_density else -total / kT
    if notes:
        warn("; ".join(notes[:5]))
    return cells, potential - potential.min()


def _read(paths: Paths, notes: list[str]) -> Hills:
    parts: list[Hills] = []
    for path in listed_paths(paths):
        own: list[str] = []
        with reading(path) as checked:
            parts += read_hill_file(checked, own)
            if any(part.header != parts[0].header for part in parts):
                raise ValueError("its variables, periods or settings differ from earlier hills'")
        notes += [f"{path.name}: {note}" for note in own]
    return joined_hills(parts)


def _with_period(hills: Hills, period: Period) -> Hills:
    """Each period starts at 0, or is centred on 0 if its variable is ever negative."""
    lengths = checked_period(period, hills.centres.shape[1])
    starts = np.where(hills.centres.min(axis=0) < 0, -lengths / 2, 0.0)
    ranges = tuple((a, a + size) if size else None for a, size in zip(starts, lengths, strict=True))
    return replace(hills, header=replace(hills.header, ranges=ranges))


def _bias_at(hills: Hills, points: Array, before: Array | None = None) -> Array:
    """The sum at a few points: of all hills, or of those laid `before` a time for each."""
    period = np.array([ends[1] - ends[0] if ends else 0.0 for ends in hills.header.ranges])
    sums = np.zeros(len(points))
    for k, point in enumerate(points):
        arms = shortest_image(hills.centres - point, period) / hills.widths
        values = hills.heights * _gaussian((arms**2).sum(axis=1) / 2, hills.floors, hills)
        sums[k] = values.sum() if before is None else values[hills.times < before[k]].sum()
    return sums


def _gaussian(exponents: Array, floors: Array, hills: Hills) -> Array:
    reached = exponents < hills.header.cutoff
    return np.asarray((np.exp(-exponents) - floors) / (1 - floors) * reached)


def _probes(hills: Hills) -> Array:
    return np.unique(np.linspace(0, len(hills.heights) - 1, _PROBES).astype(int))


def _from_density(cells: Tessellation, hills: Hills, density: Array, notes: list[str]) -> Array:
    """In kT. As in OPES, a floor under the density bounds the free energy where no kernel lies."""
    header = hills.header
    if hills.heights.min() <= 0:
        raise ValueError("a kernel of OPES has no positive height; mend or remove that line")
    typical = _bias_at(hills, hills.centres[_probes(hills)]).mean()
    floor = typical * (header.epsilon or np.exp(-header.cutoff))
    sampled = density > floor
    if sampled.any():
        masses = np.bincount(keep_cells(cells, sampled).components, density[sampled])
        if np.count_nonzero(masses > 100 * floor * len(cells)) > 1:
            notes.append(
                "no kernel lies between some of the basins, so the barrier there is only a lower "
                "bound; raise BARRIER, or run longer"
            )
    return -header.tempering * np.log(density + floor)


def _as_free_energy(hills: Hills, kT: float, bias_factor: float | None, notes: list[str]) -> Hills:
    """Colvars' hills, scaled as PLUMED's are.

    Its older releases wrote twice the standard deviation, which shows only if there is tempering.
    """
    is_tempered = np.ptp(hills.heights) > 1e-9 * np.abs(hills.heights).max()
    readings = hills, replace(hills, widths=hills.widths / 2)
    fits = [_tempering(reading) for reading in readings] if is_tempered else [(0.0, np.inf)]
    best = int(np.argmin([misfit for misfit, _ in fits]))
    misfit, boost = fits[best]
    if bias_factor is None:
        if misfit > _LOOSE_FIT:
            raise ValueError(
                "the hills' heights vary, and do not show by what tempering; give bias_factor=, "
                "which is (T + biasTemperature)/T, and any period= and all the walkers' files"
            )
        bias_factor = 1 + boost / kT
        if misfit > _CLOSE_FIT:
            notes.append(
                f"the hills' heights fit a bias factor of {bias_factor:.3g} only roughly; give "
                "bias_factor= if you know it"
            )
    hills = readings[best if misfit <= _LOOSE_FIT else 0]
    return replace(hills, heights=hills.heights / (1 - 1 / bias_factor))


def _tempering(hills: Hills) -> tuple[float, float]:
    """The misfit, and kΔT, of heights W exp(−V/kΔT); V is the bias so far at a hill's centre."""
    rows = _probes(hills)
    bias = _bias_at(hills, hills.centres[rows], hills.times[rows])
    if hills.heights.min() <= 0 or np.ptp(bias) <= 1e-9 * bias.max():
        return 1.0, np.inf
    logs, shares = np.log(hills.heights[rows]), bias / bias.max()
    slope, start = np.polyfit(shares, logs, 1)
    if not slope < -1e-12:
        return 1.0, np.inf
    return float(np.var(logs - start - slope * shares) / logs.var()), float(-bias.max() / slope)


def _summed(hills: Hills, bounds: Array, shape: Array) -> Array:
    """Each hill is added on the box of cells that it reaches."""
    steps, dim = np.ptp(bounds, axis=1) / shape, len(shape)
    reach = np.sqrt(2 * hills.header.cutoff) * hills.widths.max(axis=0) / steps
    sizes = np.minimum(2 * np.ceil(reach) + 2, shape).astype(int)
    total, chunk = np.zeros(shape.prod()), max(_VALUES_AT_ONCE // sizes.prod(), 1)
    with progress("adding hills", len(hills.heights)) as bar:
        for start in range(0, len(hills.heights), chunk):
            part, wide = slice(start, start + chunk), (slice(None), *[None] * dim)
            exponents, cells = np.zeros(()), np.zeros((), np.int64)
            for axis, (count, size) in enumerate(zip(shape, sizes, strict=True)):
                places = (hills.centres[part, axis, None] - bounds[axis, 0]) / steps[axis] - 0.5
                first = np.floor(places - size / 2 + 1).astype(np.int64)
                first = first if hills.header.ranges[axis] else np.clip(first, 0, count - size)
                boxes = first + np.arange(size)
                squares = ((boxes - places) * steps[axis] / hills.widths[part, axis, None]) ** 2
                layout = (len(boxes), *np.where(np.arange(dim) == axis, size, 1))
                exponents = exponents + squares.reshape(layout) / 2
                cells = cells * count + (boxes % count).reshape(layout)
            values = _gaussian(exponents, hills.floors[part][wide], hills)
            total += np.bincount(
                cells.ravel(), (values * hills.heights[part][wide]).ravel(), len(total)
            )
            bar.update(len(values))
    return total
