"""The drift and the spreading of walkers over many periods, from the cell problem.

A walker's position plus a periodic corrector χ is a martingale, but for the mean velocity. The
effective diffusion is half the rate at which its square grows (Pavliotis and Stuart, "Multiscale
methods", chapter 13), which is a sum of squares over the jumps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._assembly.coefficients import face_coefficients
from .._assembly.fluxes import face_density_ratios
from .._assembly.generator import Generator, process_of
from .._assembly.process import Process
from .._geometry.calculus import shortest_image, steps_across
from .._linalg.chains.indices import with_short_indices
from .._linalg.poisson import Poisson
from .._linalg.solvers import SolverName
from .._runtime.errors import warn
from .._runtime.floats import LEAST_LOG, TINY
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile, Spread, Variation, log_density
from .asking.question import Back, Discrepancy, Question, ratio_error
from .asking.smearing import FULL_BALANCING, Suspicion, may_smear

_ROUNDING = 1e-13  # of the corrector: a smaller rise is noise, which a deep well would magnify
_SLOW_DRIFT = 1e-3  # of D over the period: a velocity below it may be only the cells' asymmetry


class TransportCoefficients(NamedTuple):
    """The mean velocity and the effective diffusion tensor; both 0 along axes with no period."""

    velocity: Array
    diffusion: Array

    def _repr_html_(self) -> str:
        return notebook_html(self)


def transport(q: Generator, *, solver: SolverName = "auto") -> TransportCoefficients:
    """How walkers drift and spread at long times, on a domain that repeats.

    After a time t their displacement has the mean velocity·t and the covariance 2·diffusion·t. Both
    keep their relative accuracy under high barriers.

    Parameters
    ----------
    q : Generator
        On cells with a period. It may have internal states.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    TransportCoefficients
        ``velocity`` (ambient,) and ``diffusion`` (ambient, ambient). Walkers start evenly over the
        cells, so those in closed pores count, and do not move.

    See Also
    --------
    current : Where the drift runs.

    References
    ----------
    - S. Lifson and J. L. Jackson, "On the self-diffusion of ions in a polyelectrolyte solution",
      J. Chem. Phys. 36 (1962) 2410–2414.

    Examples
    --------
    The potential cos x slows diffusion to 1/I₀(1)²:

    >>> ring = mfp.tessellate_grid([(0, 2 * np.pi)], 200, periodic=True)
    >>> mfp.transport(mfp.assemble(ring, potential=np.cos)).diffusion.round(3)
    array([[0.624]])
    """
    process = process_of(q)
    cells = process.cells
    if not cells.period.any():
        raise ValueError(
            "transport needs a periodic axis, since walkers in a bounded domain go nowhere; give "
            "periodic= to tessellate_grid, or period= to tessellate_points"
        )
    if process.restarts is not None:
        raise ValueError("a restart has no one displacement on a period; ask without the reset")
    for axis in np.flatnonzero(cells.period):
        if len(np.unique(cells.points[:, axis])) < 3:
            raise ValueError(f"the periodic axis {cells.axes[axis]} needs three cells or more")
    return ask(Dispersion(process, solver)).coefficients


class _Links(NamedTuple):
    """The faces, and then the switches."""

    tails: Array
    heads: Array
    rates: Array  # (2, links): forward and backward
    turns: Array  # (links, periodic axes): how often it goes round each


class _Found(NamedTuple):
    coefficients: TransportCoefficients
    correctors: Array  # (periodic axes, n): the position and χ, on the domain cut open
    seams: Array  # (periodic axes, faces): what that lacks across the cut


def _links_of(process: Process) -> _Links:
    cells = process.cells
    tails, heads = cells.pairs.T
    flows = face_coefficients(process, np.arange(len(tails)), tails, heads)
    rates = np.array([flows.outflow, flows.inflow]) / cells.volumes[cells.pairs.T]
    steps = steps_across(cells, slice(None), tails)
    if process.transport is None:  # the jumps of a bare chain that cross no face
        on_faces = sparse.csr_array((np.ones(len(tails)), (tails, heads)), process.rates.shape)
        others = process.rates - process.rates * (on_faces + on_faces.T).sign()
        jumps = sparse.coo_array(others.maximum(0))
    else:
        given = process.transport.jumps
        jumps = sparse.coo_array(process.matrix.shape if given is None else given)
    origins, ends = jumps.coords
    tails, heads = np.r_[tails, origins], np.r_[heads, ends]
    rates = np.c_[rates, np.array([jumps.data, np.zeros(jumps.nnz)])]
    steps = np.r_[steps, shortest_image(cells.points[ends] - cells.points[origins], cells.period)]
    wraps = cells.period > 0
    beyond = (cells.points[tails] + steps - cells.points[heads])[:, wraps]
    return _Links(tails, heads, rates, np.round(beyond / cells.period[wraps]))


def _cut_along_ridges(links: _Links, log_flows: Array, count: int) -> _Links:
    """The same turns round every loop, but none on the tree of the busiest links.

    The seam then lies on the barriers. In a well, its two large flows would have to cancel.
    """
    order = np.argsort(-log_flows, kind="stable")
    low, high = np.sort([links.tails[order], links.heads[order]], axis=0)
    ranks = np.unique(low * count + high, return_index=True)[1]  # the busiest of each pair
    # A further node joins the components.
    rows, columns = np.r_[low[ranks], np.arange(count)], np.r_[high[ranks], np.full(count, count)]
    costs = np.r_[ranks + 1.0, np.full(count, len(order) + 1.0)]
    graph = with_short_indices(sparse.csr_array((costs, (rows, columns)), (count + 1,) * 2))
    tree = sparse.coo_array(csgraph.minimum_spanning_tree(graph))
    parents = csgraph.breadth_first_order(tree.tocsr(), count, directed=False)[1]
    parents[count] = count
    used = order[tree.data[tree.data <= len(order)].astype(np.int64) - 1]
    is_down = parents[links.heads[used]] == links.tails[used]
    sheets = np.zeros((count + 1, links.turns.shape[1]))
    children = np.where(is_down, links.heads[used], links.tails[used])
    sheets[children] = links.turns[used] * np.where(is_down, 1, -1)[:, None]
    while (parents != count).any():  # sums along the paths to the root, by doubling
        sheets = sheets + sheets[parents]
        parents = parents[parents]
    return links._replace(turns=links.turns + sheets[links.tails] - sheets[links.heads])


@dataclass(frozen=True, eq=False)
class Dispersion(Question[_Found]):
    subject = "the effective diffusion"

    def solve(self) -> _Found:
        process = self.process
        cells = process.cells
        count, faces, wraps = len(cells), len(cells.pairs), cells.period > 0
        log_masses = process.limit("auto" if self.rough else self.solver).values
        poisson = Poisson(process.solver(self.solver), log_masses)
        links = _links_of(process)
        ends = np.array([links.tails, links.heads])
        with np.errstate(divide="ignore"):
            log_flows = (np.log(links.rates) + log_masses[ends]).max(axis=0)
        links = _cut_along_ridges(links, log_flows, count)
        seams = (links.turns * cells.period[wraps]).T
        correction = poisson.solver.split()[1]

        velocities, correctors = np.zeros((2, len(seams), count))
        for axis, seam in enumerate(seams):
            gains = np.bincount(ends.ravel(), (links.rates * [seam, -seam]).ravel(), count)
            if not process.chain.reversible:
                velocities[axis] = poisson.class_means(poisson.masses * gains)
            if correction is not None:
                gains += correction.away_from(poisson.held).of_rises(seam[:faces])
            correctors[axis] = poisson.of_values((gains - velocities[axis]) * (poisson.labels > 0))
        rises = correctors[:, links.heads] - correctors[:, links.tails] + seams
        rises *= np.abs(rises) > _ROUNDING * np.abs(correctors[:, links.heads])
        weights = (links.rates * poisson.masses[ends]).mean(axis=0)
        if correction is not None:
            weights[:faces] = _without_smearing(process, log_masses, weights[:faces])

        velocity = np.zeros(len(wraps))
        velocity[wraps] = velocities @ poisson.masses
        diffusion = np.zeros((len(wraps),) * 2)
        diffusion[np.ix_(wraps, wraps)] = (rises * weights) @ rises.T
        spread = (velocities - velocity[wraps, None]) ** 2 @ poisson.masses
        if (
            np.sqrt(spread) * cells.period[wraps] > _SLOW_DRIFT * diffusion.diagonal()[wraps]
        ).any():
            warn(
                "walkers in separate components drift at different velocities, so their spread "
                "grows faster than any diffusion; this is the mean of each component's own"
            )
        return _Found(TransportCoefficients(velocity, diffusion), correctors, seams[:, :faces])

    def compare(self, ours: _Found, better: _Found, back: Back) -> list[Discrepancy]:
        period = self.process.cells.period
        velocity, diffusion = ours.coefficients
        true_velocity, true_diffusion = better.coefficients
        errors = ratio_error(diffusion.diagonal(), true_diffusion.diagonal())
        least = _SLOW_DRIFT * np.max(true_diffusion.diagonal()[period > 0] / period[period > 0])
        size = max(float(np.linalg.norm(true_velocity)), least, TINY)
        return [
            Discrepancy(self.subject, errors.max(), is_ratio=True),
            Discrepancy(
                "the mean velocity", float(np.linalg.norm(velocity - true_velocity) / size)
            ),
        ]

    def suspect_smearing(self, answer: _Found) -> Suspicion:
        return Suspicion(FULL_BALANCING * may_smear(self.process, transient=False))

    def profiles(self, answer: _Found) -> list[Profile]:
        logs = log_density(self.process)
        each = zip(answer.correctors, answer.seams, strict=True)
        return [*(Variation(x, [logs], seams=seam) for x, seam in each), Spread(np.exp(logs))]


def _without_smearing(process: Process, log_masses: Array, flows: Array) -> Array:
    """The mean `flows` across the faces, with the true conductance where the second stage acts."""
    cells, coefficients = process.cells, process.transport
    assert coefficients is not None
    near, far = np.maximum(log_masses - np.log(cells.volumes), LEAST_LOG)[cells.pairs.T]
    density = face_density_ratios(far - near, "sg").max(axis=0) * np.exp(np.minimum(near, far))
    excess = np.maximum(flows - density * coefficients.conductance * cells.areas, 0.0)
    return np.asarray(
        flows - excess * (1 if coefficients.resolved is None else coefficients.resolved**2)
    )
