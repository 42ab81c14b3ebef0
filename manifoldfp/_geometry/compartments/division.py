"""How several regions share the cells and the faces among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._runtime.floats import TINY
from ..._runtime.types import Array
from ..cells import Cells, ElementGroup
from ..regions.masks import Region
from .interfaces import Interface, find_interface

_MOST_SWEEPS = 2000
_ROUNDING = 1e-15  # of a group's volume


@dataclass(frozen=True, eq=False)
class Division:
    """Into pieces: one for each region, of which the first to hold a place has it; and the rest.

    A step from site i to site j crosses its two sites' pieces in series. One between two sites
    that lie on an edge runs along it, and so through the pieces side by side.
    """

    interfaces: list[Interface]
    labels: Array  # the piece of each site
    shares: Array  # (n, pieces), of each cell's volume
    fractions: Array  # of each step, that lies in the piece of site i
    along: Array  # the faces whose steps run along an edge
    widths: Array  # (along, pieces): the share of each piece in those faces

    def jumps(self, cells: Cells) -> Array:
        """A mask of the faces across which a piecewise field is not smooth."""
        i, j = cells.pairs.T
        is_mixed = self.shares.max(axis=1) < 1
        return np.asarray((self.labels[i] != self.labels[j]) | is_mixed[i] | is_mixed[j])


def divide(cells: Cells, regions: Sequence[Region], names: Sequence[str]) -> Division:
    interfaces = [find_interface(cells, *pair) for pair in zip(regions, names, strict=True)]
    count = len(interfaces) + 1
    holds = np.column_stack([*(x.edge.inside for x in interfaces), np.ones(len(cells), bool)])
    labels = holds.argmax(axis=1)
    shares = np.eye(count)[labels]
    fractions = np.full(len(cells.pairs), 0.5)
    on_an_edge = np.zeros(len(cells), bool)
    for piece, interface in enumerate(interfaces):
        edge = interface.edge
        visible = (labels[edge.inner] == piece) & (labels[edge.outer] > piece)
        faces, inner, outer = edge.faces[visible], edge.inner[visible], edge.outer[visible]
        from_outer = interface.fractions[visible]
        fractions[faces] = np.where(cells.pairs[faces, 0] == outer, from_outer, 1 - from_outer)
        slivers = interface.slivers[visible]
        holders = np.where(slivers > 0, outer, inner)
        np.add.at(shares, (holders, piece), slivers / cells.volumes[holders])
        np.add.at(shares, (holders, labels[outer]), -slivers / cells.volumes[holders])
        sites = interface.sites_on_it
        on_an_edge[sites[labels[sites] == piece]] = True
    shares = np.maximum(shares, 0.0)
    shares /= shares.sum(axis=1, keepdims=True)

    along = np.flatnonzero(on_an_edge[cells.pairs].all(axis=1))
    groups = {k: x.group for k, x in enumerate(interfaces) if x.group is not None}
    if not groups:
        widths = shares[cells.pairs[along]].mean(axis=1)
        return Division(interfaces, labels, shares, fractions, along, widths)

    # What no group has of a cell goes to the first other region that holds its site.
    holds[:, list(groups)] = False
    others = np.eye(count)[holds.argmax(axis=1)]
    of_cells, of_faces = _shares_of_elements(cells, list(groups.values()), along)
    in_a_group = np.isin(labels, list(groups))
    by_elements = others * of_cells[:, -1:]
    by_elements[:, list(groups)] = of_cells[:, :-1]
    shares[in_a_group] = by_elements[in_a_group]
    widths = others[cells.pairs[along, 0]] * of_faces[:, -1:]
    widths[:, list(groups)] = of_faces[:, :-1]
    is_known = in_a_group[cells.pairs[along]].all(axis=1) & of_faces.any(axis=1)
    widths[~is_known] = shares[cells.pairs[along[~is_known]]].mean(axis=1)
    return Division(interfaces, labels, shares, fractions, along, widths)


def _shares_of_elements(
    cells: Cells, groups: Sequence[ElementGroup], faces: Array
) -> tuple[Array, Array]:
    """Each group's share, and last that of the rest: in the cells, and round the steps of `faces`.

    Those of the cells are scaled until each group has its true volume (Sinkhorn and Knopp, 1967).
    """
    simplices, sizes, _ = groups[0]
    members = np.column_stack([*(group.members for group in groups), np.ones(len(sizes), bool)])
    amounts = np.eye(members.shape[1])[members.argmax(axis=1)] * sizes[:, None]
    elements = np.arange(len(sizes)).repeat(simplices.shape[1])
    incidence = sparse.csr_array(
        (np.ones(simplices.size), (simplices.ravel(), elements)), (len(cells), len(sizes))
    )
    i, j = cells.pairs[faces].T
    of_faces = (incidence[i] * incidence[j]) @ amounts
    of_faces /= of_faces.sum(axis=1, keepdims=True) + TINY

    shares = incidence @ amounts
    shares[~shares.any(axis=1), -1] = 1.0
    shares /= shares.sum(axis=1, keepdims=True)
    if cells.dim == 1:  # each cell has half of its segments
        return shares, of_faces
    is_mixed = shares.max(axis=1) < 1
    totals = amounts.sum(axis=0) * (cells.volumes.sum() / sizes.sum())
    wanted = np.maximum(totals - cells.volumes[~is_mixed] @ shares[~is_mixed], TINY)
    mixed, volumes = shares[is_mixed], cells.volumes[is_mixed]
    for _ in range(_MOST_SWEEPS):
        found = volumes @ mixed
        if (np.abs(found - wanted) <= _ROUNDING * totals + TINY).all():
            break
        mixed *= np.where(found > 0, wanted / (found + TINY), 1.0)
        mixed /= mixed.sum(axis=1, keepdims=True)
    shares[is_mixed] = mixed
    return shares, of_faces
