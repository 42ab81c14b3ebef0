"""The simulation that comes with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def example_files() -> tuple[list[Path], Path]:
    """A small simulation to learn with: alanine dipeptide in implicit water, at 300 K.

    There are four runs of 3,000 frames, 1 ps apart. None visits φ > 0.

    Returns
    -------
    trajectories : list of paths
        XTC files.
    topology : path
        A PDB file.

    See Also
    --------
    read_dihedrals, read_positions, read_distances : Take both.

    Examples
    --------
    >>> trajectories, topology = mfp.md.example_files()
    >>> len(trajectories), topology.name
    (4, 'alanine.pdb')
    """
    folder = _PACKAGE / "_alanine"  # where a wheel has them
    if not folder.is_dir():
        folder = _PACKAGE.parent / "data" / "alanine"
    return sorted(folder.glob("run*.xtc")), folder / "alanine.pdb"
