"""The faces of a grid that suit a full diffusion tensor: some of them join diagonal neighbours."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ..._runtime.types import Array
from ..tessellation import Tessellation
from .lattice import Lattice
from .lattice_reduction import Step, stencils


class LatticeGraph:
    """Which cell lies a given step from each."""

    def __init__(self, cells: Tessellation, lattice: Lattice) -> None:
        self.cells = cells
        self.lattice = lattice
        self.shape = lattice.shape
        self.widths = np.ptp(lattice.bounds, axis=1) / lattice.shape
        self.axis_steps = [tuple(step) for step in np.eye(cells.dim, dtype=int).tolist()]
        self._places = np.array(np.unravel_index(lattice.kept, lattice.shape))
        self._cell_at = np.full(lattice.shape.prod(), -1, np.int32)
        self._cell_at[lattice.kept] = np.arange(len(cells))
        self._known: dict[Step, Array] = {}

    def neighbors(self, step: Step) -> Array:
        """−1 where there is none, or where the way to it leaves the cells."""
        if step not in self._known:
            reach, found = max(map(abs, step)), self.cells_at(np.array(step))
            for k in range(1, reach):
                between = np.array(step) * k / reach
                sides = (
                    self.cells_at(np.round(between + nudge).astype(int)) for nudge in (-0.01, 0.01)
                )
                found[np.maximum(*sides) < 0] = -1
            if np.abs(step).sum() > reach == 1:  # boxes that share only a corner do not touch
                beside = [
                    self.cells_at(np.array(step) * axis)
                    for axis in self.axis_steps
                    if step @ np.array(axis)
                ]
                found[np.max(beside, axis=0) < 0] = -1
            found[found == np.arange(len(found))] = -1
            self._known[step] = found
        return self._known[step]

    def cells_at(self, step: Array, rows: Array | slice = slice(None)) -> Array:
        places, shape = self._places[:, rows] + step[:, None], self.shape[:, None]
        inside = ((self.cells.period > 0)[:, None] | ((places >= 0) & (places < shape))).all(axis=0)
        return np.where(inside, self._cell_at[np.ravel_multi_index(places, self.shape, "wrap")], -1)


MakeUp = Callable[[LatticeGraph, Array, Array], None]


class LatticeLinks:
    """The jumps that add up to the tensor D of each cell, with their `rates` in a flat density.

    Between two cells, D's size is averaged as for resistances in series, and its shape plainly.
    A wall cuts some jumps off. `make_up` may add to the weights (steps, cells) in their place.
    """

    def __init__(
        self, graph: LatticeGraph, diffusion: Array, make_up: MakeUp | None = None
    ) -> None:
        self._units = np.outer(graph.widths, graph.widths)
        matrices, count = diffusion / self._units, len(diffusion)
        self._stencils, self._sizes = stencils(matrices), np.einsum("ndd->n", matrices)
        used = [step for stencil in self._stencils for step in stencil.steps]
        self._number = {step: k for k, step in enumerate(dict.fromkeys(graph.axis_steps + used))}
        self.steps = np.array(list(self._number))
        self._weights = np.zeros((len(self.steps), count))
        listed = np.zeros(self._weights.shape, bool)
        for stencil in self._stencils:
            where = np.ix_(self._numbers(stencil.steps), stencil.rows)
            self._weights[where], listed[where] = stencil.weights.T, True
        if make_up is None:
            self._keep_rim_joined(matrices, np.flatnonzero(graph.cells.rim))
        else:
            make_up(graph, self.steps, self._weights)
        listed[: graph.cells.dim] = True
        ahead = np.array([graph.neighbors(step) for step in self._number])
        joined = (ahead >= 0) & (listed | np.take_along_axis(listed, ahead, axis=1))
        self.kinds, i = np.nonzero(joined)
        self.pairs = np.array([i, ahead[self.kinds, i]])
        sizes, weights = self._sizes[self.pairs], self._weights[self.kinds, self.pairs]
        self.rates = (sizes[::-1] * weights).sum(axis=0) / sizes.sum(axis=0)

    def _numbers(self, steps: Iterable[Step]) -> Array:
        return np.array([self._number[step] for step in steps])

    def _keep_rim_joined(self, matrices: Array, rim: Array) -> None:
        """A rim cell may have lost all its steps, so it keeps what D allows along each axis."""
        inverses = np.linalg.inv(matrices[rim])
        least = 1 / np.einsum("ndd->dn", inverses)
        axes, k = np.nonzero(least > self._weights[: len(least), rim] * (1 + 1e-9))
        self._weights[axes, rim[k]] = least[axes, k]
        self._raised = axes, rim[k], inverses[k, axes] * least[axes, k, None]

    def pull_back(self, slopes: Array) -> Array:
        """From a derivative by each link's rate, to that by each cell's D."""
        count, sizes = len(self._sizes), self._sizes[self.pairs]
        slopes = slopes / sizes.sum(axis=0)
        by_weight = np.bincount(
            (self.kinds * count + self.pairs).ravel(), (slopes * sizes[::-1]).ravel(),
            self._weights.size,
        ).reshape(-1, count)  # fmt: skip
        by_size = slopes * (self._weights[self.kinds, self.pairs[::-1]] - self.rates)
        by_size = np.bincount(self.pairs.ravel(), by_size.ravel(), count)
        result = by_size[:, None, None] * np.eye(len(self._units))
        axes, cells, arms = self._raised
        np.add.at(
            result, cells, by_weight[axes, cells, None, None] * arms[:, None] * arms[..., None]
        )
        by_weight[axes, cells] = 0.0
        for stencil in self._stencils:
            where = np.ix_(self._numbers(stencil.steps), stencil.rows)
            result[stencil.rows] += np.tensordot(by_weight[where], stencil.duals, (0, 0))
        return result / self._units


def with_faces_for(
    graph: LatticeGraph, diffusion: Array, make_up: MakeUp | None = None, *, is_smooth: bool = False
) -> Tessellation:
    """A grid's boxes, with faces across which n·Dn gives the rates of `LatticeLinks`.

    That is for D in series between the two sites; or, if it `is_smooth`, for D between them.
    """
    cells = graph.cells
    links = LatticeLinks(graph, diffusion, make_up)
    used = links.rates > 0
    (i, j), steps = links.pairs[:, used], links.steps[links.kinds[used]] * graph.widths
    sizes = np.einsum("ndd,d->n", diffusion, graph.widths**-2.0)
    scaled = diffusion / sizes[:, None, None]
    between = (scaled[i] + scaled[j]) / 2
    normals = np.linalg.solve(between, steps[..., None])[..., 0]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    near, far = (np.einsum("ma,mab,mb->m", normals, diffusion[side], normals) for side in (i, j))
    distances = np.einsum("ma,ma->m", normals, steps)
    resistance = (1 / near + 1 / far) / 2
    if is_smooth:  # which differs where the shape of D changes fast
        resistance = (sizes[i] + sizes[j]) / (sizes[j] * near + sizes[i] * far)
    return replace(
        cells,
        pairs=np.column_stack([i, j]).astype(np.int64),
        areas=links.rates[used] * cells.volumes[i] * distances * resistance,
        distances=distances,
        normals=normals,
        midpoints=cells.points[i] + steps / 2,
        _skewed=True,
    )
