"""Making molecules whole in a periodic box.

MDTraj's `make_molecules_whole` needs bonds, which a PDB or GRO file has only for standard residues.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._runtime.types import Array

if TYPE_CHECKING:
    from mdtraj import Trajectory
    from mdtraj.core.topology import Atom

_NEARBY = 1.0  # nm; atoms that follow each other in a chain are closer than this
_COVALENT = 0.21  # nm; heavy atoms that are not bonded stay further apart
_BEAD_BOND = 0.75  # nm; the longest between coarse-grained beads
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


class PairDistances:
    """Within a molecule once it is made whole, and otherwise to the nearest image."""

    def __init__(self, structure: "Trajectory", pairs: Array, frames: "Trajectory") -> None:
        self._pairs = pairs
        first, second = _molecules(structure, frames, pairs.min(), pairs.max())[pairs].T
        self._molecules = []
        for molecule in np.unique(first[first == second]):
            rows = np.flatnonzero((first == molecule) & (second == molecule))
            atoms, places = np.unique(pairs[rows], return_inverse=True)
            if not structure.topology.atom(atoms[0]).residue.is_water:
                self._molecules.append((rows, Unwrapper(structure, atoms), places.reshape(-1, 2)))

    def __call__(self, chunk: "Trajectory") -> Array:
        import mdtraj

        distances = mdtraj.compute_distances(chunk, self._pairs)
        for rows, unwrapped, pairs in self._molecules:
            whole = mdtraj.Trajectory(unwrapped(chunk), None)
            distances[:, rows] = mdtraj.compute_distances(whole, pairs, periodic=False)
        return np.asarray(distances)


def _molecules(structure: "Trajectory", frames: "Trajectory", low: int, high: int) -> Array:
    """A label for each atom, which is right for those from `low` to `high`.

    Where the topology has no bond between residues that follow each other in a chain, they count
    as bonded if two of their atoms stay as close as that through all of the `frames`.
    """
    top = structure.topology
    residues = np.array([atom.residue.index for atom in top.atoms])
    links = {(a.residue.index, b.residue.index) for a, b in top.bonds}
    places, box = frames.xyz.astype(float), _boxes(frames)
    solutes = {
        k: [atom.index for atom in residue.atoms if atom.element.symbol != "H"]
        for k in np.unique(residues[low : high + 1]).tolist()
        if not ((residue := top.residue(k)).is_water or is_ion(residue.atom(0)))
    }
    for a, b in pairwise(k for k, atoms in solutes.items() if atoms):
        if {(a, b), (b, a)} & links or top.residue(a).chain is not top.residue(b).chain:
            continue
        atoms, split = np.array(solutes[a] + solutes[b]), len(solutes[a])
        arms = (places[0, atoms, None] - places[0, atoms]).reshape(1, -1, 3)
        gaps = np.linalg.norm(_shortest(arms, _boxes(frames[0])), axis=2).reshape(len(atoms), -1)
        has_true_atoms = ((gaps > 0) & (gaps < _COVALENT)).any()
        i, j = np.unravel_index(gaps[:split, split:].argmin(), (split, len(atoms) - split))
        bond = _shortest(places[:, [atoms[i]]] - places[:, [atoms[split + j]]], box)
        if np.linalg.norm(bond, axis=2).max() < (_COVALENT if has_true_atoms else _BEAD_BOND):
            links.add((a, b))
    tails, heads = np.array([(0, 0), *links]).T
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (top.n_residues,) * 2)
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][residues])


def _boxes(frames: "Trajectory") -> Array | None:
    lengths = frames.unitcell_lengths
    if lengths is None or not lengths.min() > _SMALLEST_BOX:
        return None
    return np.asarray(frames.unitcell_vectors, float)


def _shortest(steps: Array, box: Array | None) -> Array:
    return steps if box is None else steps - np.round(steps @ np.linalg.inv(box)) @ box
