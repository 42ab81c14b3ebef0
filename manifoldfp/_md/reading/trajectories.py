"""Coordinates from atomic trajectories, which MDTraj reads in chunks."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._io.files import PathLike, foreign_reader, format_suffix, reading
from ..._io.simulations.dcd import dcd_time_step
from ..._runtime.errors import warn
from ..._runtime.memory import require_memory
from ..._runtime.streams import silenced
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..atoms import aligned
from ..samples import Origin, Samples, Source
from .clock import continuous_pieces
from .dihedrals import chosen_dihedrals
from .molecules import PairDistances, Unwrapper, is_ion
from .runs import Paths, Thinning, common_step, listed_paths

if TYPE_CHECKING:
    from mdtraj import Trajectory

_ATOMS_PER_CHUNK = 2_000_000
_FRAMES_FOR_BONDS = 200
_WITH_TIMES = ".xtc", ".trr"
_MAY_HAVE_TIMES = ".h5", ".nc", ".ncdf", ".netcdf"
_BARE_TOPOLOGIES = ".psf", ".prmtop", ".parm7", ".prm7", ".parm"
_HEAVY = "mass > 1.5 and not water"


def read_dihedrals(
    paths: Paths,
    topology: PathLike,
    *,
    angles: str | Sequence[str] = ("phi", "psi"),
    skip: int = 0,
    stride: int = 1,
    dt: float | None = None,
) -> Samples:
    """Dihedral angles in radians: by default all φ, then all ψ. Each file is its own run.

    Parameters
    ----------
    paths : path, pattern or sequence of them
        XTC, TRR, DCD, NetCDF or whatever else MDTraj reads.
    topology : path
        A structure with the same atoms, such as a PDB or GRO file; or a PSF or AMBER topology.
    angles : sequence of str
        Kinds: "phi", "psi", "omega", "chi1" to "chi5", or "chi" for all side chains. Or single
        angles by name, such as "psi_ALA2"; with several chains, "psi_B_ALA2".
    skip, stride : int
        Leave out so many frames at the start of each simulation, and then keep every so many.
    dt : float, optional
        The picoseconds between frames in the files. By default from their times, or a DCD header.

    Returns
    -------
    Samples
        With period 2π, and times in ps.

    See Also
    --------
    read_positions, read_distances : Coordinates that need no choice of angles.
    fit : The next step.

    Examples
    --------
    >>> samples = mfp.md.read_dihedrals(*mfp.md.example_files())
    >>> samples.names, len(samples), samples.dt
    (('phi', 'psi'), 12000, 1.0)
    """
    paths = listed_paths(paths)
    mdtraj, structure = load_structure(topology, paths)
    chosen = chosen_dihedrals(mdtraj, structure, angles, topology)
    quartets = list(chosen.values())
    return _read(
        paths, topology, structure, lambda chunk: mdtraj.compute_dihedrals(chunk, quartets),
        list(chosen), 2 * np.pi, Thinning(skip, stride), dt,
    )  # fmt: skip


def read_positions(
    paths: Paths,
    topology: PathLike,
    *,
    atoms: str | ArrayLike = _HEAVY,
    skip: int = 0,
    stride: int = 1,
    dt: float | None = None,
) -> Samples:
    """Cartesian coordinates in nm, with each frame aligned to the topology's structure.

    If that has no coordinates, the first frame serves. Molecules that the periodic box has
    broken are made whole.

    Parameters
    ----------
    paths, topology, skip, stride, dt
        As for `read_dihedrals`.
    atoms : str or list of int
        An MDTraj selection, or indices: by default the heavy atoms, without water and ions.

    Returns
    -------
    Samples
        Three coordinates for each atom.

    See Also
    --------
    tica, manifoldfp.DiffusionMap : Reduce them to a few.

    Examples
    --------
    Alanine dipeptide has ten heavy atoms:

    >>> mfp.md.read_positions(*mfp.md.example_files(), stride=10).frames.shape
    (1200, 30)
    """
    paths = listed_paths(paths)
    structure = load_structure(topology, paths)[1]
    chosen = select_atoms(structure, atoms, 3)
    whole = Unwrapper(structure, chosen)
    reference = whole(structure)[0]

    def positions(chunk: "Trajectory") -> Array:
        return aligned(whole(chunk), reference).reshape(len(chunk), -1)

    names = [f"{structure.topology.atom(k)}.{axis}" for k in chosen for axis in "xyz"]
    return _read(paths, topology, structure, positions, names, None, Thinning(skip, stride), dt)


def read_distances(
    paths: Paths,
    topology: PathLike,
    *,
    atoms: str | ArrayLike = _HEAVY,
    skip: int = 0,
    stride: int = 1,
    dt: float | None = None,
) -> Samples:
    """Distances in nm between pairs of atoms, which no rotation of the molecule changes.

    Within a molecule they are those of the whole molecule, however long. Between molecules they
    are to the nearest periodic image.

    Parameters
    ----------
    paths, topology, skip, stride, dt
        As for `read_dihedrals`.
    atoms : str, list of int, or (m, 2) array
        As for `read_positions`, for all pairs among them; or the pairs themselves.

    Returns
    -------
    Samples
        A coordinate for each pair.

    See Also
    --------
    tica : Reduces them to a few.
    read_positions : Grows less quickly with the number of atoms.

    Examples
    --------
    The ten heavy atoms of alanine dipeptide make 45 pairs:

    >>> mfp.md.read_distances(*mfp.md.example_files(), stride=10).frames.shape
    (1200, 45)
    """
    paths = listed_paths(paths)
    structure = load_structure(topology, paths)[1]
    if np.ndim(atoms) == 2:
        pairs = select_atoms(structure, np.ravel(atoms), 2).reshape(-1, 2)
    else:
        chosen = select_atoms(structure, atoms, 2)
        require_memory(
            2e3 * len(chosen) ** 2, f"all pairs of {len(chosen):,} atoms", "select fewer"
        )
        pairs = np.array(list(itertools.combinations(chosen, 2)))
    names = [":".join(str(structure.topology.atom(k)) for k in pair) for pair in pairs]
    first = next(chunks_of(paths[0], structure, _FRAMES_FOR_BONDS))
    distances = PairDistances(structure, pairs, first)
    return _read(paths, topology, structure, distances, names, None, Thinning(skip, stride), dt)


def _has_times(path: Path) -> bool:
    """MDTraj numbers the frames of a file that has none, as if they were 1 ps apart."""
    import mdtraj

    if path.suffix.lower() == ".gro":  # only if its titles give them
        with path.open("rb") as file:
            return b"t=" in file.readline(1000)
    if path.suffix.lower() in _MAY_HAVE_TIMES:
        with mdtraj.open(str(path)) as file:
            return file.read(1)[1] is not None
    return path.suffix.lower() in _WITH_TIMES


def load_structure(topology: PathLike, paths: list[Path]) -> tuple[ModuleType, "Trajectory"]:
    """The topology's own coordinates; or if it has none, the first frame of the first path."""
    try:
        import mdtraj
    except ImportError:
        raise ImportError("reading trajectories needs MDTraj: pip install mdtraj") from None
    with reading(topology) as path:
        if (suffix := format_suffix(path)) in (".tpr", ".itp"):
            raise ValueError(f"MDTraj does not read {suffix} files; give a GRO or PDB file")
        with foreign_reader("MDTraj"):
            if suffix not in _BARE_TOPOLOGIES:
                return mdtraj, mdtraj.load(str(path))[0]
            atoms = (
                mdtraj.load_psf(str(path)) if suffix == ".psf" else mdtraj.load_prmtop(str(path))
            )
    bare = mdtraj.Trajectory(np.zeros((1, atoms.n_atoms, 3)), atoms)
    return mdtraj, next(chunks_of(paths[0], bare, 2))[0]


def chunks_of(
    file: Path, structure: "Trajectory", most: int | None = None, stride: int = 1
) -> Iterator["Trajectory"]:
    """Its frames, as many at a time as fit in memory, and at `most` so many."""
    import mdtraj

    size = min(2 + _ATOMS_PER_CHUNK // structure.n_atoms, most or _ATOMS_PER_CHUNK)
    with reading(file) as path:
        chunks = mdtraj.iterload(str(path), size, top=structure.topology, stride=stride)
        for count in itertools.count():
            try:
                with silenced(1):  # its DCD reader describes each file
                    chunk = next(chunks, None)
            except Exception as error:  # MDTraj raises many kinds
                raise ValueError(
                    f"MDTraj cannot read it ({' '.join(str(error).split())[:150]}); check that "
                    f"it is whole, and has the topology's {structure.n_atoms} atoms"
                ) from error
            if chunk is None and not count:
                raise ValueError("it has no frames; check that the run got going")
            if chunk is None:
                return
            yield chunk


def select_atoms(structure: "Trajectory", atoms: str | ArrayLike, least: int) -> Array:
    chosen = structure.topology.select(atoms) if isinstance(atoms, str) else np.asarray(atoms)
    if isinstance(atoms, str) and atoms == _HEAVY:
        chosen = chosen[[not is_ion(structure.topology.atom(k)) for k in chosen]]
    if (
        len(chosen) < least
        or chosen.dtype.kind not in "iu"
        or not 0 <= chosen.min() <= chosen.max() < structure.n_atoms
    ):
        raise ValueError(f"atoms must select {least} or more of the {structure.n_atoms} atoms")
    return chosen  # type: ignore[no-any-return]


def _read(
    paths: Paths,
    topology: PathLike,
    structure: "Trajectory",
    features: Callable[["Trajectory"], Array],
    names: list[str],
    period: float | None,
    thinning: Thinning,
    dt: float | None,
) -> Samples:
    steps: list[float | None] = []
    runs, notes, files = [], [], listed_paths(paths)
    origins: list[Origin] = []
    skip, stride = thinning.checked()
    every = math.gcd(skip, stride)  # what MDTraj can pass over
    rest = Thinning(skip // every, stride // every)
    with progress("reading trajectories", len(files)) as bar:
        for file in files:
            parts = [(features(x), x.time) for x in chunks_of(file, structure, stride=every)]
            values, times = (np.concatenate(x, dtype=float) for x in zip(*parts, strict=True))
            path = file.expanduser()
            found: list[str] = []
            pieces, step = [np.arange(len(values))], None
            if _has_times(path):
                pieces, step = continuous_pieces(times, values, found)
            elif path.suffix.lower() == ".dcd" and (step := dcd_time_step(path)):
                step *= every
            with reading(file):
                pieces = rest.applied(pieces, times, step)
            runs += [values[rows] for rows in pieces]
            origins += [Origin(len(steps), rows * every, None) for rows in pieces]
            steps.append(step and step * rest.stride)
            notes += [f"{path.name}: {note}" for note in found]
            bar.update()
    if notes:
        warn("; ".join(notes[:5]))
    spacing = common_step(steps) if dt is None else dt * stride
    samples = Samples(runs, dt=spacing, period=period, names=names, time_unit="ps")
    *trajectories, top = (Path(file).expanduser().resolve() for file in (*files, topology))
    samples._source = Source(origins, trajectories, top)
    return samples
