"""What the domains of surfaces, solids and networks share."""

from abc import abstractmethod

from ..._runtime.types import Array
from ..cells import Cells, Domain, Finder
from ..walls import Walls
from .finder import MeshFinder


class SimplicialDomain(Domain):
    """A mesh of segments, triangles or tetrahedra, with a cell for each vertex."""

    has_exact_walls = True

    @abstractmethod
    def simplices(self, cells: Cells) -> Array:
        """A row of vertices for each."""

    def finder(self, cells: Cells) -> Finder:
        return MeshFinder(cells, self.simplices(cells))

    def walls_within(self, cells: Cells, walls: Walls, marked: Array) -> Array:
        """Those on a facet whose corners are all marked."""
        shares = cells._finder.weights(walls.centroids, positive=False) @ marked.astype(float)
        return shares > 1 - 1e-6
