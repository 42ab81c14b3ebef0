"""The steady state of a substance that is made, that decays, and that is held at given values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assembly.generator import Generator, process_of
from .._assembly.occupation import until_absorbed
from .._geometry.fields import Field
from .._geometry.regions.edges import Edge
from .._linalg.hitting import can_reach
from .._linalg.open_chain import OpenSolver
from .._linalg.poisson import Poisson
from .._linalg.solvers import SolverName
from .._runtime.errors import counted, warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile
from .asking.question import Back, Discrepancy, Question
from .asking.recut import Recut
from .asking.ripples import warn_of_ripples
from .asking.smearing import Suspicion, suspect_masses
from .open_system import Fixed, Influx, Openings, OpenSystem, open_system, trapped_cells

# Of a source's size: what sampling may leave of a sum of zero; and what is surely no such thing.
_CHANCE_EXCESS = 0.01
_MOST_EXCESS = 0.05


def steady_state(
    q: Generator,
    *,
    source: Field | None = None,
    decay: Field | None = None,
    fixed: Fixed | None = None,
    influx: Influx | None = None,
    solver: SolverName = "auto",
) -> Array:
    """The concentration c with ∂c/∂t = transport + source − decay·c = 0.

    Where nothing given is negative, elimination gives every value relative accuracy. If nothing is
    ever taken out, the source must sum to zero: that is Poisson's equation, and c sums to zero too.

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
    influx : sequence of (wall, field), optional
        What enters through each, per unit area and time.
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
    process = process_of(q)
    system = open_system(q.cells, Openings(source, decay, fixed, influx))
    if system.depends_on_time:
        raise ValueError(
            "a source or an influx that takes the time has no steady state; use evolve"
        )
    concentration = ask(SteadyState(process, solver, system))
    if not system.signed and concentration.min() < 0:
        masses = concentration * q.cells.volumes
        warn_of_ripples(
            SteadyState.subject, 2 * np.maximum(-masses, 0).sum() / np.abs(masses).sum()
        )
        moving = np.where(system.inside, 0.0, masses)
        kept = max(moving.sum(), 0.0) / np.maximum(moving, TINY).sum()  # cutting off makes no mass
        concentration = system.with_fixed(kept * np.maximum(concentration, 0.0))
    return concentration


@dataclass(frozen=True, eq=False)
class SteadyState(Question[Array]):
    """The answer is the concentration."""

    system: OpenSystem

    subject = "the steady state"

    def solve(self) -> Array:
        system = self.system
        process = until_absorbed(self.process, system.losses(self.process))
        masses = _steady_masses(system.solver(process, self.solver))
        return self.system.with_fixed(masses / self.process.cells.volumes)

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        weights = self.process.cells.volumes * ~self.system.inside
        if not weights.any():  # every site is on the wall
            return [Discrepancy(self.subject, np.inf if better.any() else 0.0)]
        true = back(better, ours)
        size = max(np.abs(true) @ weights, TINY)
        return [Discrepancy(self.subject, np.abs(ours - true) @ weights / size)]

    def carried(self, recut: Recut) -> dict[str, Any]:
        return {"system": self.system.carried(recut)}

    @property
    def absorbing_edges(self) -> Sequence[Edge]:
        return self.system.edges

    def profiles(self, answer: Array) -> list[Profile]:
        return self.system.profiles(self.process, answer)

    def suspect_smearing(self, answer: Array) -> Suspicion:
        return suspect_masses(self.process, np.abs(answer) * self.process.cells.volumes)


def _steady_masses(method: OpenSolver) -> Array:
    trapped = trapped_cells(method)
    inflow = np.zeros(len(trapped)) if method.inflow is None else method.inflow
    if trapped.any():
        where = "the domain" if trapped.all() else counted(trapped.sum(), "cell")
        remedy = "give a decay, or fix the value on a region or a wall"
        if inflow[trapped].min() < 0 < inflow[trapped].max():
            return _balanced_masses(method, inflow, trapped)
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


def _balanced_masses(method: OpenSolver, inflow: Array, trapped: Array) -> Array:
    """Poisson's equation. In each closed class the inflow sums to 0, and so do the masses."""
    classes = np.where(trapped, method.chain.classes, -1)
    closed, feeds = classes >= 0, can_reach(method.chain, trapped, method.absorbing)
    if inflow[feeds & ~closed].any():
        raise ValueError(
            "the source acts on cells that the process leaves for good, and nothing is ever taken "
            "out; make it 0 there, or give a decay"
        )
    labels = np.unique(classes[closed], return_inverse=True)[1]
    sizes = np.abs(inflow[closed])
    excess = np.bincount(labels, inflow[closed]) / (np.bincount(labels, sizes) + TINY)
    if (worst := np.abs(excess).max()) > _MOST_EXCESS:
        raise ValueError(
            f"there is no steady state: nothing is ever taken out, and the source does not sum to "
            f"zero, by {worst:.0%} of its size; subtract its mean, or give a decay"
        )
    if worst > _CHANCE_EXCESS:
        warn(f"the source misses a sum of zero by {worst:.1%} of its size, which is taken off")
    inflow = inflow.copy()
    inflow[closed] -= excess[labels] * sizes
    log_masses = method.log_limit(np.full(len(closed), 1 / len(closed))).values
    if closed.all():
        return Poisson(method, log_masses).of_masses(inflow)
    elsewhere = method.solve(inflow * ~trapped, absorbing=trapped, transposed=True)
    return np.where(closed, Poisson(method, log_masses).of_masses(inflow * closed), elsewhere)
