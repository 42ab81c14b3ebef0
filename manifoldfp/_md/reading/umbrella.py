"""Umbrella sampling: a list of windows, as frames with weights."""

from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from ..._clouds.box import Period, checked_period
from ..._io.files import PathLike, reading
from ..._io.simulations.sources import read_time_series
from ..._io.tables.table import Columns
from ..._io.tables.text import read_text
from ..._runtime.checks import positive_number
from ..._runtime.errors import warn
from ..._runtime.types import Array
from ..samples import Samples, Source
from ..windows import Block, Windows, weighed
from .coordinates import read_restrained
from .runs import Thinning, common_step
from .springs import Convention, check_springs, usual_springs

_LEAST_OVERLAP = 0.01  # the share of one window's frames that could as well be from the other
_BLOCK, _FIRST_LOOK = 5000, 50  # frames of a window: at a time, and for the first rough weights


class _Window(NamedTuple):
    path: Path
    numbers: list[float]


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
        relative to the list.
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
    windows = _listed_windows(path)
    dim = len(windows[0].numbers) // 2
    if columns is None:
        with reading(windows[0].path) as first:
            count = read_time_series(first).tables[0][0].values.shape[1]
        dim = min(dim, max(count - 1, 1))
        columns = list(range(1, dim + 1)) if count > 1 else [0]
    thinning = Thinning(skip, stride).checked()
    parts = [read_restrained(window.path, columns, dt, thinning) for window in windows]
    dim = len(parts[0].names)
    if len(windows[0].numbers) < 2 * dim:
        raise ValueError(f"{path}: each line needs a centre and a spring for all {dim} coordinates")
    centres, springs = (
        np.array([w.numbers[: 2 * dim] for w in windows]).reshape(-1, 2, dim).swapaxes(0, 1)
    )
    if springs.min() < 0:
        raise ValueError(
            f"{path}: a spring is negative; give all the centres, and then the springs"
        )
    lengths = checked_period(period, dim) if period is not None else parts[0].period
    lengths = np.full(dim, 360.0) if degrees and period is None else lengths
    runs = [run for part in parts for run in part.runs]
    of_run = np.repeat(np.arange(len(parts)), [len(part.runs) for part in parts])
    held = Windows(of_run, centres, usual_springs(springs, convention, width, degrees) / kT)
    frames, names = [part.frames for part in parts], [window.path.name for window in windows]
    check_springs(held, lengths, frames, names)
    logs = _log_weights(held, lengths, frames, names)
    unit = np.pi / 180 if degrees else 1.0
    samples = Samples(
        [run * unit for run in runs],
        dt=common_step([part.dt for part in parts]),
        period=lengths * unit,
        log_weights=np.split(logs, np.cumsum([len(run) for run in runs])[:-1]),
        names=parts[0].names,
        time_unit=parts[0].time_unit,
    )
    samples._windows = Windows(of_run, centres * unit, held.springs / unit**2)
    sources = [cast(Source, part._source) for part in parts]
    samples._source = Source([o._replace(file=k) for k, s in enumerate(sources) for o in s.origins])
    return samples


def _listed_windows(path: PathLike) -> list[_Window]:
    windows: list[_Window] = []
    with reading(path) as checked:
        for number, line in enumerate(read_text(checked).split("\n"), 1):
            if not (words := line.partition("#")[0].split()):
                continue
            try:
                numbers = [float(word) for word in words[1:]]
            except ValueError:
                numbers = []
            expected = len(windows[0].numbers) if windows else max(len(numbers), 2)
            if len(numbers) != expected or not np.isfinite(numbers).all():
                raise ValueError(
                    f"line {number} ({line[:60]!r}) must be a file's name, its centres and its "
                    "springs, as many as on the other lines"
                )
            windows.append(_Window(checked.parent / words[0], numbers))
        if not windows:
            raise ValueError("it lists no window; give a line 'file centre spring' for each")
    return windows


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
