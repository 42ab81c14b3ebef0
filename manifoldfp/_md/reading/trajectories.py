"""Coordinates from atomic trajectories, which MDTraj reads in chunks."""

from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._io.files import PathLike, foreign_reader, reading
from ..._runtime.checks import whole_number
from ..._runtime.errors import warn
from ..._runtime.memory import require_memory
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..samples import Samples
from .clock import continuous_pieces
from .molecules import Unwrapper, is_ion
from .runs import Paths, common_step, listed_paths

if TYPE_CHECKING:
    from mdtraj import Trajectory

_ATOMS_PER_CHUNK = 2_000_000
_WITH_TIMES = (".xtc", ".trr", ".h5", ".nc", ".ncdf", ".netcdf")
_HEAVY = "mass > 1.5 and not water"


def read_dihedrals(
    paths: Paths, topology: PathLike, *, stride: int = 1, dt: float | None = None
) -> Samples:
    """All backbone angles φ, then all ψ, in radians. Each file is its own run.

    Parameters
    ----------
    paths : path, pattern or sequence of them
        XTC, TRR, DCD, NetCDF or whatever else MDTraj reads.
    topology : path
        A structure with the same atoms, such as a PDB file.
    stride : int
        Keep every so many frames.
    dt : float, optional
        The picoseconds between frames in the files, where the format has no times (DCD).
    """
    mdtraj, structure = _structure(topology)
    quartets, names = [], []
    for name, compute in (("phi", mdtraj.compute_phi), ("psi", mdtraj.compute_psi)):
        quartets += (found := compute(structure)[0].tolist())
        residues = [structure.topology.atom(quartet[2]).residue for quartet in found]
        names += [name + f"_{residue}" * (len(found) > 1) for residue in residues]
    if not quartets:
        raise ValueError(
            f"{topology} has no protein backbone; use read_distances or read_positions"
        )
    return _read(
        paths,
        structure,
        lambda chunk: mdtraj.compute_dihedrals(chunk, quartets),
        names,
        2 * np.pi,
        stride,
        dt,
    )


def read_positions(
    paths: Paths,
    topology: PathLike,
    *,
    atoms: str | ArrayLike = _HEAVY,
    stride: int = 1,
    dt: float | None = None,
) -> Samples:
    """Cartesian coordinates in nm, with each frame aligned to the topology's structure.

    `atoms` is an MDTraj selection or a list of indices: by default the heavy atoms, without
    water and ions. Molecules that the periodic box has broken are made whole. The rest is
    as for `read_dihedrals`.
    """
    structure = _structure(topology)[1]
    chosen = _select(structure, atoms, 3)
    whole = Unwrapper(structure, chosen)
    reference = _centred(whole(structure))[0]

    def aligned(chunk: "Trajectory") -> Array:
        # Kabsch's rotation. MDTraj's own leaves a frame unturned if its iteration stalls,
        # and SciPy's takes one frame at a time.
        frames = _centred(whole(chunk))
        left, _, right = np.linalg.svd(frames.transpose(0, 2, 1) @ reference)
        left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        return (frames @ left @ right).reshape(len(frames), -1)

    names = [f"{structure.topology.atom(k)}.{axis}" for k in chosen for axis in "xyz"]
    return _read(paths, structure, aligned, names, None, stride, dt)


def read_distances(
    paths: Paths,
    topology: PathLike,
    *,
    atoms: str | ArrayLike = _HEAVY,
    stride: int = 1,
    dt: float | None = None,
) -> Samples:
    """Distances in nm between all pairs of `atoms`, or between the pairs in an (m, 2) array.

    The rest is as for `read_positions`.
    """
    mdtraj, structure = _structure(topology)
    if np.ndim(atoms) == 2:
        pairs = _select(structure, np.ravel(atoms), 2).reshape(-1, 2)
    else:
        chosen = _select(structure, atoms, 2)
        require_memory(
            2e3 * len(chosen) ** 2, f"all pairs of {len(chosen):,} atoms", "select fewer"
        )
        pairs = np.array(list(combinations(chosen, 2)))
    names = [":".join(str(structure.topology.atom(k)) for k in pair) for pair in pairs]
    return _read(
        paths,
        structure,
        lambda chunk: mdtraj.compute_distances(chunk, pairs),
        names,
        None,
        stride,
        dt,
    )


def _has_times(path: Path) -> bool:
    if path.suffix.lower() == ".gro":  # only if its titles give them
        with path.open("rb") as file:
            return b"t=" in file.readline(1000)
    return path.suffix.lower() in _WITH_TIMES


def _centred(frames: Array) -> Array:
    return frames - frames.mean(axis=1, keepdims=True, dtype=float)


def _structure(topology: PathLike) -> tuple[ModuleType, "Trajectory"]:
    try:
        import mdtraj
    except ImportError:
        raise ImportError("reading trajectories needs MDTraj: pip install mdtraj") from None
    with reading(topology) as path, foreign_reader():
        return mdtraj, mdtraj.load(str(path))[0]


def _select(structure: "Trajectory", atoms: str | ArrayLike, least: int) -> Array:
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
    structure: "Trajectory",
    features: Callable[["Trajectory"], Array],
    names: list[str],
    period: float | None,
    stride: int,
    dt: float | None,
) -> Samples:
    import mdtraj

    runs, steps, notes, files = [], [], [], listed_paths(paths)
    options = {
        "chunk": 2 + _ATOMS_PER_CHUNK // structure.n_atoms,
        "stride": whole_number(stride, "stride"),
    }
    with progress("reading trajectories", len(files)) as bar:
        for file in files:
            with reading(file) as path:
                try:
                    chunks = mdtraj.iterload(str(path), top=structure.topology, **options)
                    parts = [(features(chunk), chunk.time) for chunk in chunks]
                    values, times = (
                        np.concatenate(part, dtype=float) for part in zip(*parts, strict=True)
                    )
                except Exception as error:  # MDTraj raises many kinds
                    raise ValueError(
                        f"MDTraj cannot read it ({' '.join(str(error).split())[:150]}); check that "
                        f"it is whole, and has the topology's {structure.n_atoms} atoms"
                    ) from error
            found: list[str] = []
            pieces, step = [np.arange(len(values))], None
            if _has_times(path):
                pieces, step = continuous_pieces(times, values, found)
            runs += [values[rows] for rows in pieces]
            steps.append(step)
            notes += [f"{path.name}: {note}" for note in found]
            bar.update()
    if notes:
        warn("; ".join(notes[:5]))
    spacing = common_step(steps) if dt is None else dt * stride
    return Samples(runs, dt=spacing, period=period, names=names, time_unit="ps")
