"""Umbrella sampling: a list of windows, as frames with weights."""

from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from ..._clouds.box import Period, checked_period
from ..._io.files import PathLike, reading
from ..._io.simulations.sources import read_time_series
from ..._io.simulations.time_series import TimeSeries
from ..._io.tables.table import Columns
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..samples import Samples, Source, thermal_energy
from ..windows import Block, Windows, weighed
from .coordinates import read_restrained
from .runs import Thinning, common_step
from .springs import Convention, check_springs, usual_springs
from .window_list import WindowList, read_window_list

_LEAST_OVERLAP = 0.01  # the share of one window's frames that could as well be from the other
_BLOCK, _FIRST_LOOK = 5000, 50  # frames of a window: at a time, and for the first rough weights
_WINDOWS_SEEN, _HELD_WITHIN = 5, 5.0  # windows; standard deviations from a centre
_COLDEST = 50.0  # K; a smaller number in the list is no temperature


def read_umbrella(
    path: PathLike,
    *,
    kT: float,
    period: Period = None,
    degrees: bool = False,
    dt: float | None = None,
    columns: Columns | None = None,
    skip: int = 0,
    stride: int = 1,
    convention: Convention = "wham",
    width: ArrayLike | None = None,
) -> Samples:
    r"""The frames of all windows, with the weights that take their restraints off.

    Parameters
    ----------
    path : path
        A list with a line ``file centre… spring…`` for each window, as for WHAM. Paths are
        relative to the list. A file has the time and the coordinates, or is GROMACS's pullf.xvg.
    kT : float
        In the energy unit of the springs.
    period : float or sequence of float, optional
        In the files' own units; by default, as a PLUMED header gives it.
    degrees : bool
        The files and centres are in degrees. The samples are in radians.
    dt : float, optional
        By default from the files.
    columns : sequence of str or int, optional
        The restrained coordinates: by default those that follow the first column, the time.
    skip, stride : int
        Leave out so many frames at the start of each window, and then keep every so many.
    convention : {"wham", "gromacs", "amber", "charmm", "colvars"}
        The restraint of a spring k. By default ½k(x − centre)², in the files' own units, as for
        WHAM and PLUMED. GROMACS has the same, and AMBER and CHARMM leave out the ½; all three give
        k per radian² even with `degrees`. Colvars has ½k((x − centre)/width)².
    width : float or sequence of float, optional
        For Colvars: that of each coordinate. By default 1.

    Returns
    -------
    Samples
        A run for each window. They remember their restraints, so `fit` can find D as well.
        A warning says if their histograms do not match the springs.

    See Also
    --------
    fit : The free energy, D and rates.
    read_coordinates : A run whose bias is in a column.

    References
    ----------
    - M. R. Shirts and J. D. Chodera, "Statistically optimal analysis of samples from multiple
      equilibrium states", J. Chem. Phys. 129 (2008) 124105.

    Examples
    --------
    Windows on the slope F = 3x lie 3/k below their centres, and their weights bring the slope back:

    >>> rng, centres = np.random.default_rng(0), np.linspace(0, 1, 6)
    >>> for k, centre in enumerate(centres):
    ...     x = rng.normal(centre - 3 / 50, 50**-0.5, 4000)
    ...     np.savetxt(f"{k}.dat", np.column_stack([np.arange(4000), x]))
    >>> _ = Path("list").write_text("".join(f"{k}.dat {c} 50\n" for k, c in enumerate(centres)))
    >>> model = mfp.md.fit(mfp.md.read_umbrella("list", kT=1), diffusion=1.0)
    >>> round(np.diff(model.cells.interpolate(model.free_energy, [0.0, 1.0]))[0])
    3
    """
    positive_number(kT, "kT")
    listed = read_window_list(path)
    numbers, first = listed.numbers, _series(listed.paths[0])
    if columns is None:
        count = first.tables[0][0].values.shape[1]
        columns = list(range(1, _restrained_count(listed, count - 1) + 1)) if count > 1 else [0]
    thinning = Thinning(skip, stride).checked()
    parts = [read_restrained(window, columns, dt, thinning) for window in listed.paths]
    dim = len(parts[0].names)
    if numbers.shape[1] < 2 * dim:
        raise ValueError(f"{path}: each line needs a centre and a spring for all {dim} coordinates")
    centres, springs = numbers[:, :dim], numbers[:, dim : 2 * dim]
    if numbers.shape[1] == 2 * dim + 2 and (numbers[:, -1] >= _COLDEST).all():
        _check_temperatures(numbers[:, -1], kT, path)
    if springs.min() < 0:
        raise ValueError(
            f"{path}: a spring is negative; give all the centres, and then the springs"
        )
    lengths = checked_period(period, dim) if period is not None else parts[0].period
    lengths = np.full(dim, 360.0) if degrees and period is None else lengths
    names = parts[0].names
    if first.forces:  # GROMACS writes −k(x − centre), with angles in radians
        if not springs.all():
            raise ValueError(
                f"{path}: a spring is 0, so its force tells no position; use pullx.xvg"
            )
        convention = "gromacs"
        names = tuple(f"x{k + 1}" for k in range(dim))
        compliances = (180 / np.pi if degrees else 1.0) / springs
        for part, centre, compliance in zip(parts, centres, compliances, strict=True):
            part.runs = [centre - compliance * forces for forces in part.runs]
    runs = [run for part in parts for run in part.runs]
    of_run = np.repeat(np.arange(len(parts)), [len(part.runs) for part in parts])
    held = Windows(of_run, centres, usual_springs(springs, convention, width, degrees) / kT)
    frames, files = [part.frames for part in parts], [window.name for window in listed.paths]
    check_springs(held, lengths, frames, files)
    logs = _log_weights(held, lengths, frames, files)
    unit = np.pi / 180 if degrees else 1.0
    samples = Samples(
        [run * unit for run in runs],
        dt=common_step([part.dt for part in parts]),
        period=lengths * unit,
        log_weights=np.split(logs, np.cumsum([len(run) for run in runs])[:-1]),
        names=names,
        time_unit=parts[0].time_unit,
    )
    samples._windows = Windows(of_run, centres * unit, held.springs / unit**2)
    sources = [cast(Source, part._source) for part in parts]
    samples._source = Source([o._replace(file=k) for k, s in enumerate(sources) for o in s.origins])
    return samples


def _restrained_count(listed: WindowList, available: int) -> int:
    """How many coordinates are held, of the `available` columns.

    WHAM lets a correlation time and a temperature follow the springs, and an energy the
    coordinates. That looks like one more coordinate, but one that stays far from its centre.
    """
    numbers = listed.numbers
    dim = min(numbers.shape[1] // 2, max(available, 1))
    if dim < 2 or numbers.shape[1] != 2 * dim or numbers[:, dim - 1 : 2 * dim - 2].min() <= 0:
        return dim
    if not numbers[:, dim:].any():
        return dim - 1
    strays = []
    every = 1 + len(numbers) // _WINDOWS_SEEN
    for path, centre in zip(listed.paths[::every], numbers[::every, dim - 1], strict=True):
        file = _series(path)
        with reading(path):
            values = file.tables[0][0].take([file.tables[0][0].find(dim)])
        reach = _HELD_WITHIN * values.std() + np.ptp(numbers[:, dim - 1])
        strays.append(not file.forces and abs(np.median(values) - centre) > reach)
    return dim - int(np.mean(strays) > 0.5)


def _series(path: Path) -> TimeSeries:
    with reading(path) as checked:
        return read_time_series(checked)


def _check_temperatures(temperatures: Array, kT: float, path: PathLike) -> None:
    """Those in WHAM's list."""
    if np.ptp(temperatures) > 1e-3 * np.abs(temperatures).max():
        raise ValueError(
            f"{path}: its windows have several temperatures, which is not supported; list only "
            "those of one"
        )
    for unit in ("kJ/mol", "kcal/mol"):
        if 0.02 < abs(np.log(kT / thermal_energy(temperatures[0], unit))) < 0.3:
            warn(f"the list gives {temperatures[0]:g} K, but kT is {kT:.4g} {unit}; check it")


def _log_weights(windows: Windows, period: Array, frames: list[Array], names: list[str]) -> Array:
    sizes = np.array([len(own) for own in frames])
    few = [own[:: 1 + len(own) // _FIRST_LOOK] for own in frames]
    blocks = [
        Block(own, np.full(len(own), size / len(own))) for own, size in zip(few, sizes, strict=True)
    ]
    start = weighed(windows, period, sizes, blocks, np.log(sizes)).offsets
    pieces = [own[at : at + _BLOCK] for own in frames for at in range(0, len(own), _BLOCK)]
    found = weighed(windows, period, sizes, [Block(x, np.ones(len(x))) for x in pieces], start)
    overlap = found.shared / np.minimum.outer(sizes, sizes)
    count, groups = csgraph.connected_components(overlap > _LEAST_OVERLAP, directed=False)
    if count > 1:
        apart = np.where(groups[:, None] != groups, overlap, -1.0)
        a, b = (names[k] for k in np.unravel_index(apart.argmax(), apart.shape))
        warn(
            f"the windows fall into {count} groups that hardly overlap, as between {a} and {b}, so "
            "the free energy from one group to another is not known; add windows between them"
        )
    return -found.log_sampling
