"""`DistributedGrid`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.timeline import rising_times
from .._assembly.fluxes import Scheme
from .._geometry.fields import Field, at_points
from .._geometry.grids.tessellate import checked_bounds, per_axis
from .._geometry.regions.masks import Region
from .._io.files import PathLike
from .._io.writers.parallel_vtk import write_pvti
from .._linalg.petsc.questions import DistributedDynamics, slow_eigenvalues, stationary_masses
from .._linalg.petsc.rows import Rows
from .._linalg.petsc.system import DistributedSystem, mumps_is_quicker
from .._linalg.time.propagation import Propagator
from .._runtime.checks import (
    finite_array,
    index_array,
    positive_number,
    require_choice,
    whole_number,
)
from .._runtime.errors import warn
from .._runtime.ranks import ALL_RANKS, largest, together, total, world
from .._runtime.types import Array
from .slab import Slab

_WORTH_A_WARNING = 0.1  # numerical diffusion over the true one, where the mass is


class DistributedGrid:
    """A process on a grid that is shared among MPI ranks. No rank ever holds the whole.

    Each rank has some layers along the first axis, and every array here holds just those cells, in
    C order. All ranks must make every call. Errors are proven to be below 1e-9 in norm, or else
    `ConvergenceError` is raised. It needs PETSc, SLEPc and mpi4py.

    Parameters
    ----------
    bounds, shape, periodic
        As for `tessellate_grid`, with even spacing.
    diffusion, potential, drift
        As for `assemble`, but each is a constant or a function of positions.
    scheme : {"sg", "upwind"}
        As for `assemble`.

    Attributes
    ----------
    points : (cells, axes) array
    volume : float
        Of each cell.
    layers : range
        This rank's, along the first axis.

    See Also
    --------
    tessellate_grid : A grid on one machine.

    Examples
    --------
    >>> grid = mfp.DistributedGrid([(0, 1)] * 3, 400, drift=[1, 0, 0])  # doctest: +SKIP
    >>> grid.write("density.pvti", density=grid.stationary())  # doctest: +SKIP
    """

    def __init__(
        self,
        bounds: ArrayLike,
        shape: int | Sequence[int] | Array,
        *,
        periodic: bool | Sequence[int] | Array = False,
        diffusion: Field = 1.0,
        potential: Field | None = None,
        drift: Field | None = None,
        scheme: Scheme = "sg",
    ) -> None:
        ranks, self._bounds = world(), checked_bounds(bounds)
        self._shape = per_axis(index_array(shape, "shape"), len(self._bounds), "shape")
        wraps = per_axis(np.asarray(periodic, bool), len(self._bounds), "periodic")
        require_choice(scheme, "scheme (over MPI)", ("sg", "upwind"))
        if self._shape[0] < ranks.size:
            raise ValueError(
                f"the first axis has {self._shape[0]} cells, for {ranks.size} ranks; use fewer"
            )
        ends = np.linspace(0, self._shape[0], ranks.size + 1).astype(int)
        self.layers = range(ends[ranks.rank], ends[ranks.rank + 1])
        fields = {"diffusion": diffusion, "potential": potential, "drift": drift}
        with together():
            self._slab = Slab(self._bounds, self._shape, wraps, self.layers, scheme, fields)
            rates = self._slab.rates()
        self._rows = Rows(*rates)
        self._factorize = mumps_is_quicker(len(self._shape), self._rows.size)
        self.points = self._slab.process.cells.points[self._slab.own]
        self.volume = float(np.prod(np.ptp(self._bounds, axis=1) / self._shape))

    def integrate(self, values: ArrayLike) -> float:
        """The integral over the whole grid, on every rank.

        Parameters
        ----------
        values : number or (cells,) array
            On this rank's cells.

        Returns
        -------
        float
            The same on all ranks.
        """
        return float(total(np.sum(np.broadcast_to(values, len(self.points)))) * self.volume)

    def _check_smearing(self, masses: Array) -> None:
        excess = total(masses @ self._slab.smearing) / total(masses.sum())
        if excess > _WORTH_A_WARNING and not world().rank:
            warn(
                f"the flow crosses cells faster than diffusion does, which adds about {excess:.0%} "
                "to the diffusion along it; use finer cells"
            )

    def stationary(self) -> Array:
        """The stationary density, with mass 1 over all ranks.

        Returns
        -------
        (cells,) array
            On this rank's cells.
        """
        masses = stationary_masses(self._rows, self._factorize)
        self._check_smearing(masses)
        return masses / self.volume

    def _exits(self, **regions: Region) -> list[tuple[Array, Array]]:
        with together():
            exits = self._slab.exits(list(regions.values()), list(regions))
        for name, (inside, leak) in zip(regions, exits, strict=True):
            if not total(inside.sum() + leak.sum()):
                raise ValueError(
                    f"{name} is empty: it holds no cell, and no part of a wall; widen it"
                )
        self._check_smearing(np.ones(len(self.points)))
        return exits

    def committor(self, source: Region, target: Region) -> Array:
        """The probability of reaching `target` before `source`.

        Parameters
        ----------
        source, target : function of positions, or wall
            The two regions.

        Returns
        -------
        (cells,) array
            From this rank's cells.
        """
        (barred, lost), (goal, gained) = self._exits(source=source, target=target)
        system = DistributedSystem(self._rows, lost + gained, barred | goal, self._factorize)
        probabilities = system.solve(self._rows.sums(1.0 * goal, False) + gained)
        return np.where(goal, 1.0, probabilities.clip(0, 1))

    def mean_first_passage_time(self, target: Region) -> Array:
        """The mean time to reach `target`.

        Parameters
        ----------
        target : function of positions, or wall
            The region.

        Returns
        -------
        (cells,) array
            From this rank's cells.
        """
        ((goal, leak),) = self._exits(target=target)
        return DistributedSystem(self._rows, leak, goal, self._factorize).solve(np.ones(len(goal)))

    def evolve(self, density: Field, times: ArrayLike, *, tolerance: float = 1e-9) -> Array:
        """The density at later times.

        Parameters
        ----------
        density : function of positions, or (cells,) array
            At time 0.
        times : sequence of float
            In rising order.
        tolerance : float
            On the L¹ error, relative to the mass.

        Returns
        -------
        (times, cells) array
            On this rank's cells.
        """
        times = rising_times(np.ravel(times))
        with together():
            given = at_points(density, self.points, "density") if callable(density) else density
            start = np.broadcast_to(finite_array(given, "density"), len(self.points))
            if (start < 0).any():
                raise ValueError("density must not be negative")
        if not largest(start.max()):
            raise ValueError("density is zero everywhere; give it some mass")
        dynamics = DistributedDynamics(self._rows, self._factorize)
        propagator = Propagator(dynamics, np.ones(len(start)), forward=True, ranks=ALL_RANKS)
        moved = propagator.run(start, times, positive_number(tolerance, "tolerance"))
        frames = np.maximum(list(moved), 0.0)
        self._check_smearing(frames.sum(axis=0))
        return frames

    def eigenvalues(self, k: int) -> Array:
        """The `k` eigenvalues of Q that are nearest to 0. One that rotates fast may be slower.

        Parameters
        ----------
        k : int
            How many, with 0 as the first.

        Returns
        -------
        (k,) complex array
            The same on all ranks.
        """
        typical = total(self._rows.exit_rates.sum()) / self._rows.size
        self._check_smearing(np.ones(len(self.points)))
        shift = typical / float(self._shape.max()) ** 2
        return slow_eigenvalues(self._rows, whole_number(k, "k"), shift, self._factorize)

    def write(self, path: PathLike, /, **arrays: Array) -> None:
        """A ``.pvti`` file for ParaView, and beside it a folder with each rank's piece.

        Parameters
        ----------
        path : path
            It ends in ``.pvti``.
        **arrays : (cells,) arrays
            By name, on this rank's cells.
        """
        write_pvti(path, self._bounds, self._shape, self.layers, arrays)
