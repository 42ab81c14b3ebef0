"""Open systems: a substance that is made, that decays, and that is held at given values."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from .._assembly.exits import exits_of, find_edges, inside_any
from .._assembly.generator import Generator, require_generator, solver_for
from .._geometry.fields import Field, at_cells, at_points
from .._geometry.regions.edges import Edge
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.hitting import can_reach
from .._linalg.interface import Solver
from .._linalg.open_chain import OpenSolver
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.types import Array
from .smearing import check_masses, warn_of_ripples
from .timeline import Integration, Process, integrate

Fixed = Sequence[tuple[Region, Field]]


def steady_state(
    q: Generator,
    *,
    source: Field | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
    solver: SolverName = "auto",
) -> Array:
    """The concentration c with ∂c/∂t = transport + source − decay·c = 0.

    Where nothing given is negative, elimination gives every value relative accuracy.

    Parameters
    ----------
    q : Generator
        The transport.
    source : field, optional
        What is made, per unit volume and time.
    decay : field, optional
        A rate, 0 or more.
    fixed : sequence of (region, field), optional
        c is held at the field's value on each region. A function is read on the region's very
        edge, and an array at the nearest site. A `wall` of finite reactivity κ passes the flux
        κ(c − value).
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    (n,) array
        The concentration. It is not scaled to mass 1.

    See Also
    --------
    evolve : The way there, with the same keywords.
    stationary : For a closed system.

    Examples
    --------
    What is made at the rate 6 and decays at the rate 2 settles at 3. Between fixed walls, the
    profile is linear:

    >>> q = mfp.assemble(mfp.tessellate_grid([(0, 1)], 4))
    >>> mfp.steady_state(q, source=6, decay=2)
    array([3., 3., 3., 3.])
    >>> mfp.steady_state(q, fixed=[(mfp.wall(), lambda p: 8 * p[:, 0])])
    array([1., 3., 5., 7.])
    """
    require_generator(q)
    system = OpenSystem(q.cells, source, decay, fixed)

    def ask(q: Generator) -> Array:
        return _steady_masses(system.opened(q, solver_for(q, solver, transient=True)))

    masses = ask(q)
    check_masses(q, "the steady state", masses, ask)
    if not system.signed and masses.min() < 0:
        warn_of_ripples("the steady state", 2 * np.maximum(-masses, 0).sum() / np.abs(masses).sum())
        masses = np.maximum(masses, 0.0)
    return system.with_fixed(masses / q.cells.volumes)


def _trapped(method: OpenSolver) -> Array:
    """The cells from which nothing is ever taken away."""
    return ~can_reach(method.chain, method.absorbing | (method.leak > 0))


def _steady_masses(method: OpenSolver) -> Array:
    trapped, inflow = _trapped(method), method.inflow
    inflow = np.zeros(len(trapped)) if inflow is None else inflow
    if trapped.any():
        where = "the domain" if trapped.all() else counted(trapped.sum(), "cell")
        remedy = "give a decay, or fix the value on a region or a wall"
        if inflow[can_reach(method.chain, trapped, method.absorbing)].any():
            raise ValueError(
                f"there is no steady state: nothing is ever taken out of {where}, so what the "
                f"source puts in piles up, or depends on the start; {remedy}"
            )
        if trapped.all():
            raise ValueError(
                "there is no one steady state: mass is kept, so every multiple of the stationary "
                f"density is one; use stationary, or {remedy}"
            )
        warn(f"nothing enters or leaves {where}, so any amount could stay there; it is taken as 0")
    masses = method.solve(inflow, absorbing=trapped, transposed=True)
    if not np.isfinite(masses).all():
        raise ValueError(
            "the steady state is above 1e308, as so little is ever taken out; add a decay"
        )
    return masses


class OpenSystem:
    """The three keywords, checked and laid on the cells. `opened` joins them to a generator."""

    def __init__(
        self, cells: Tessellation, source: Field | None, decay: Field | None, fixed: Fixed | None
    ) -> None:
        self._cells, pairs = cells, _checked_pairs(fixed)
        self._made = at_cells(cells, 0.0 if source is None else source, "source") * cells.volumes
        self._decay = at_cells(cells, 0.0 if decay is None else decay, "decay")
        if self._decay.min() < 0:
            raise ValueError(
                f"decay is {self._decay.min():g} at cell {self._decay.argmin()}, but must be 0 or "
                "more; growth is not supported"
            )
        names = [f"fixed[{k}]" for k in range(len(pairs))]
        self.edges = find_edges(cells, [region for region, _ in pairs], names)
        self._held, self._inside = np.zeros(len(cells)), inside_any(cells, self.edges)
        self._at_edges = [
            self._read(edge, field) for edge, (_, field) in zip(self.edges, pairs, strict=True)
        ]
        self.signed = any(x.min(initial=0) < 0 for x in (self._made, *self._at_edges))
        for k, edge in enumerate(self.edges):
            for other in self.edges[:k]:
                _warn_of_a_jump(edge, other, self._held)

    def _read(self, edge: Edge, field: Field) -> Array:
        """The value at each of the edge's channels; and it is noted for the cells inside."""
        cells, walls, name = self._cells, edge.walls, f"the value of {edge.name}"
        inside = np.flatnonzero(edge.inside)
        if callable(field):
            feet = cells.points[walls.cells] + walls.normals * walls.distances[:, None]
            values = at_points(field, np.vstack([cells.points[inside], edge.crossings, feet]), name)
        else:
            values = at_cells(cells, field, name, finite=False)[
                np.r_[inside, edge.inner, walls.cells]
            ]
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite on its region")
        self._held[inside] = values[: len(inside)]
        return values[len(inside) :]

    def opened(self, q: Generator, closed: Solver) -> OpenSolver:
        leak, inflow = np.array(self._decay), np.array(self._made)
        for way, values in zip(exits_of(q, self.edges), self._at_edges, strict=True):
            leak += way.leak
            inflow += np.bincount(way.cells, way.inflow * values, len(q))
        inflow[self._inside] = 0.0
        return OpenSolver(closed, self._inside, leak, inflow if inflow.any() else None)

    def with_fixed(self, values: Array) -> Array:
        return np.where(self._inside, self._held, values)

    def start(self, density: Field) -> Array:
        values = at_cells(self._cells, density, "density")
        if values.min() < 0:
            raise ValueError(f"density is negative at cell {values.argmin()}; it must be 0 or more")
        return values * self._cells.volumes * ~self._inside

    def integrate(
        self, q: Process, first: Generator, masses: Array, times: Array, how: Integration
    ) -> Iterator[Array]:
        """Late on, only the departure from the steady state is followed, which keeps its tails."""
        method = self.opened(first, solver_for(first, how.solver, transient=True))
        if callable(q) or how.method != "auto" or method.inflow is None or _trapped(method).any():
            return integrate(q, first, masses, times, how, self.opened)
        limit = method.solve(method.inflow, transposed=True)
        with np.errstate(over="ignore", invalid="ignore"):
            late = 10 * times * np.abs(method.inflow).sum() > np.abs(limit).sum()

        def unfed(_: Generator, closed: Solver) -> Solver:
            return OpenSolver(closed, method.absorbing, method.leak)

        early = integrate(q, first, masses, times[~late], how, self.opened)
        departures = integrate(q, first, masses - limit, times[late], how, unfed)
        return chain(early, (limit + departure for departure in departures))


def _warn_of_a_jump(edge: Edge, other: Edge, held: Array) -> None:
    """Where two regions of cells meet. Between walls, such a corner is usual and does no harm."""
    meet = other.inside[edge.outer] & (held[edge.outer] != held[edge.inner])
    if meet.any() and edge.sharp and other.sharp and not (len(edge.walls) or len(other.walls)):
        warn(
            f"{other.name} and {edge.name} touch, and hold different values, so the concentration "
            "jumps there, and near that place it depends on the cells; leave a gap of a few cells"
        )


def _checked_pairs(fixed: Fixed | None) -> list[tuple[Region, Field]]:
    if fixed is None:
        return []
    is_pair = (
        [isinstance(pair, tuple | list) and len(pair) == 2 for pair in fixed]
        if isinstance(fixed, tuple | list)
        else [False]
    )
    if not all(is_pair):
        raise ValueError("fixed must be a list of (region, value) pairs, such as [(mfp.wall(), 0)]")
    return list(fixed)
