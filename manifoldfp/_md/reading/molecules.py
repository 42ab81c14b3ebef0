"""Making molecules whole in a periodic box.

MDTraj's `make_molecules_whole` needs bonds, which a PDB or GRO file has only for standard residues.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._runtime.types import Array

if TYPE_CHECKING:
    from mdtraj import Trajectory
    from mdtraj.core.topology import Atom

_NEARBY = 1.0  # nm; atoms that follow each other in a chain are closer than this
_SMALLEST_BOX = 1.0  # nm; a smaller one is a placeholder
_IONS = {
    "LI", "LIT", "NA", "SOD", "K", "POT", "RB", "RUB", "CS", "CES", "MG", "CA", "CAL", "SR", "BA",
    "ZN", "CD", "MN", "FE", "CU", "F", "CL", "CLA", "BR", "I", "IOD", "ION",
}  # fmt: skip


def is_ion(atom: "Atom") -> bool:
    """By its name too, since a coarse-grained bead is also a residue of one atom."""
    residue = atom.residue
    name = residue.name.upper().strip("+-0123456789")
    return bool(residue.n_atoms == 1 and not residue.is_protein and name in _IONS)


class Unwrapper:
    """Puts each atom at its image nearest to the atom before, or to the nearest earlier one."""

    def __init__(self, structure: "Trajectory", chosen: Array) -> None:
        # The atoms between the chosen ones carry the chain from one to the next.
        between = map(structure.topology.atom, range(chosen.min() + 1, chosen.max()))
        solute = [atom.index for atom in between if not (atom.residue.is_water or is_ion(atom))]
        self._atoms = np.union1d(chosen, solute).astype(int)
        self._chosen = np.searchsorted(self._atoms, chosen)
        places, box = structure.xyz[:1, self._atoms].astype(float), _boxes(structure)
        self._parents = np.maximum(np.arange(len(self._atoms)) - 1, 0)
        gaps = np.linalg.norm(_shortest(places - places[:, self._parents], box)[0], axis=1)
        self._starts = np.flatnonzero(gaps > _NEARBY)
        for k in self._starts:
            arms = _shortest(places[:, :k] - places[:, [k]], box)[0]
            self._parents[k] = np.linalg.norm(arms, axis=1).argmin()

    def __call__(self, chunk: "Trajectory") -> Array:
        places, box = chunk.xyz[:, self._atoms].astype(float), _boxes(chunk)
        if box is None:
            return np.asarray(places[:, self._chosen])
        steps = _shortest(places - places[:, self._parents], box)
        for start, stop in zip([0, *self._starts], [*self._starts, len(self._atoms)], strict=True):
            places[:, start:stop] = places[:, [self._parents[start]]] + steps[:, start:stop].cumsum(
                1
            )
        return np.asarray(places[:, self._chosen])


def _boxes(frames: "Trajectory") -> Array | None:
    lengths = frames.unitcell_lengths
    if lengths is None or not lengths.min() > _SMALLEST_BOX:
        return None
    return np.asarray(frames.unitcell_vectors, float)


def _shortest(steps: Array, box: Array | None) -> Array:
    return steps if box is None else steps - np.round(steps @ np.linalg.inv(box)) @ box
