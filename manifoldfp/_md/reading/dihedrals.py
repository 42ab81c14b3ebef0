"""Choosing a protein's dihedral angles, and naming them."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from ..._io.files import PathLike

if TYPE_CHECKING:
    from mdtraj import Trajectory

_SIDE_CHAINS = "chi1", "chi2", "chi3", "chi4", "chi5"
_KINDS = "phi", "psi", "omega", *_SIDE_CHAINS


def chosen_dihedrals(
    mdtraj: ModuleType, structure: "Trajectory", angles: str | Sequence[str], topology: PathLike
) -> dict[str, list[int]]:
    """The four atoms of each, by its name."""
    words = [word.strip() for word in (angles.split(",") if isinstance(angles, str) else angles)]
    chosen: dict[str, list[int]] = {}
    for word in words:
        kind = word.partition("_")[0]
        if kind not in (*_KINDS, "chi"):
            raise ValueError(f"there is no dihedral {word!r}; choose from {', '.join(_KINDS)}, chi")
        found: dict[str, list[int]] = {}
        for one in _SIDE_CHAINS if kind == "chi" else [kind]:
            found |= _of_kind(mdtraj, structure, one)
        if word != kind and word not in found:
            known = ", ".join(found)[:300] or f"no {kind}"
            raise ValueError(f"there is no dihedral {word!r}; {topology} has {known}")
        if not found and kind not in ("phi", "psi"):
            raise ValueError(f"{topology} has no {kind} angle; leave it out")
        if word != kind:
            found = {word: found[word]}
        elif len(found) == 1 and kind != "chi":
            found = {kind: found.popitem()[1]}
        chosen |= {name: atoms for name, atoms in found.items() if atoms not in chosen.values()}
    if not chosen:
        raise ValueError(
            f"{topology} has no protein backbone; use read_distances or read_positions"
        )
    return chosen


def _of_kind(mdtraj: ModuleType, structure: "Trajectory", kind: str) -> dict[str, list[int]]:
    """A name has the chain only if residues would otherwise be confused."""
    top, found = structure.topology, {}
    protein = [residue for residue in top.residues if residue.is_protein]
    repeated = len({str(residue) for residue in protein}) < len(protein)
    chains = {residue.chain.index: residue.chain.chain_id for residue in protein}
    lettered = all(map(str.strip, (c or "" for c in chains.values()))) and len(
        set(chains.values())
    ) == len(chains)
    for quartet in getattr(mdtraj, f"compute_{kind}")(structure)[0].tolist():
        residue = top.atom(quartet[1]).residue
        chain = residue.chain.chain_id if lettered else residue.chain.index
        name = f"{kind}_{chain}_{residue}" if repeated else f"{kind}_{residue}"
        found[name + f"_{residue.index}" * (name in found)] = quartet
    return found
