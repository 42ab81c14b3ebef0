"""From frames of a model back to the molecule."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._io.files import PathLike, no_room, reading, replacing, writable
from .._runtime.checks import index_array, require_choice, require_type
from .._runtime.streams import silenced
from .._runtime.types import Array
from .estimation.model import Model
from .reading.runs import Paths, listed_paths
from .reading.trajectories import chunks_of, load_structure, select_atoms
from .samples import Origin, Samples, Source

_BINARY_SUFFIXES = ".xtc", ".trr", ".dcd"
_SUFFIXES = ".pdb", ".gro", ".xyz", *_BINARY_SUFFIXES


def write_structures(
    path: PathLike,
    samples: Samples | Model,
    frames: ArrayLike,
    *,
    trajectories: Paths | None = None,
    topology: PathLike | None = None,
    atoms: str | ArrayLike | None = None,
) -> None:
    """Write chosen frames, in their order, with the coordinates that the trajectories have.

    Parameters
    ----------
    path : path
        A ``.pdb``, ``.gro``, ``.xyz``, ``.xtc``, ``.trr`` or ``.dcd`` file.
    samples : Samples or Model
        Those that the frames belong to.
    frames : (m, 2) array
        Runs, and frames within them, as from `Model.frames_in`.
    trajectories, topology : paths, optional
        Needed unless the samples were read from them. There is a trajectory for each table or
        array that the samples came from, with a frame for each of its rows.
    atoms : str or array, optional
        An MDTraj selection or a list of indices; by default all.

    Returns
    -------
    None

    See Also
    --------
    Model.frames_in : Chooses the frames.

    Examples
    --------
    Three typical helical structures:

    >>> model = mfp.md.fit(mfp.md.read_dihedrals(*mfp.md.example_files()), lag=2)
    >>> helical = model.frames_in(lambda angles: abs(angles[:, 1] + 0.4) < 0.6, 3)
    >>> mfp.md.write_structures("helix.pdb", model, helical)
    >>> Path("helix.pdb").read_text().count("ENDMDL")
    3
    """
    samples = samples.samples if isinstance(samples, Model) else samples
    require_type(samples, "samples", Samples, "md.read_dihedrals, or give a fitted model")
    require_choice(writable(path).suffix.lower(), "the structures' format", _SUFFIXES)
    own = [Origin(k, np.arange(len(run)), len(run)) for k, run in enumerate(samples.runs)]
    source = samples._source or Source(own)
    files = source.trajectories if trajectories is None else listed_paths(trajectories)
    if files is None or (topology := topology or source.topology) is None:
        raise ValueError("the samples were not read from atoms; give trajectories= and topology=")
    if len(files) != (count := source.origins[-1].file + 1):
        raise ValueError(
            f"the samples came from {count} files or arrays; give as many trajectories"
        )
    if Path(path).exists() and any(
        Path(x).exists() and Path(path).samefile(x) for x in (*files, topology)
    ):
        raise ValueError(f"{path} would overwrite the input; choose another name")
    places = _places(source.origins, frames)
    mdtraj, structure = load_structure(topology, files)
    chosen = None if atoms is None else select_atoms(structure, atoms, 1)
    lengths = {origin.file: origin.length for origin in source.origins}
    found: dict[int, object] = {}
    for file in np.unique(places[:, 0]).tolist():
        wanted, at = np.flatnonzero(places[:, 0] == file), 0
        for chunk in chunks_of(files[file], structure):
            rows = places[wanted, 1] - at
            here = (rows >= 0) & (rows < len(chunk))
            found |= {k: chunk[int(row)] for k, row in zip(wanted[here], rows[here], strict=True)}
            at += len(chunk)
        with reading(files[file]):
            if lengths[file] not in (None, at) or places[wanted, 1].max() >= at:
                raise ValueError(
                    f"it has {at:,} frames, but the samples came from "
                    f"{lengths[file] or 'more':}; write both at the same times"
                )
    structures = mdtraj.join([found[k] for k in range(len(places))], check_topology=False)
    _save(structures if chosen is None else structures.atom_slice(chosen), path)


def _save(structures: Any, path: PathLike) -> None:
    """MDTraj's binary writers can miss a full disk, so their files are read back."""
    import mdtraj

    with replacing(path) as temporary, silenced(1, 2):
        try:
            structures.save(str(temporary))
            is_binary = temporary.suffix in _BINARY_SUFFIXES
            found = mdtraj.load(temporary, top=structures.topology) if is_binary else structures
        except (OSError, RuntimeError, TypeError, IndexError) as error:
            raise no_room(path, " ".join(str(error).split())[:150]) from error
        if len(found) != len(structures):
            raise no_room(path, f"only {len(found)} of {len(structures)} frames reached the disk")


def _places(origins: list[Origin], frames: ArrayLike) -> Array:
    """The file of each frame, and its row there."""
    pairs = np.atleast_2d(index_array(frames, "frames"))
    if pairs.shape[1:] != (2,) or not len(pairs):
        raise ValueError(f"frames must be one or more (run, frame) pairs, not {pairs.shape}")
    for run, frame in pairs.tolist():
        if not (0 <= run < len(origins) and 0 <= frame < len(origins[run].rows)):
            raise ValueError(f"the samples have no frame {frame} in run {run}; both count from 0")
    return np.array([(origins[run].file, origins[run].rows[frame]) for run, frame in pairs])
