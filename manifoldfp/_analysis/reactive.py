"""Transition path theory (Metzner, Schütte and Vanden-Eijnden, 2009)."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from .._assembly.generator import Generator, process_of
from .._assembly.occupation import needs_occupations
from .._assembly.reversal import time_reversed
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.chains.reversal import jump_rates, on_pattern
from .._linalg.solvers import SolverName
from .._runtime.checks import whole_number
from .._runtime.errors import ConvergenceError, warn
from .._runtime.floats import LARGEST_EXPONENT
from .._runtime.notebook import notebook_html
from .._runtime.tasks import progress
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile, stationary_profiles
from .asking.question import Back, Discrepancy, ratio_error
from .asking.ripples import clipped_probabilities
from .asking.smearing import Suspicion, suspect_functions
from .currents import flux_vectors
from .passage import Arrival, hitting_probability, reaction_edges, warn_if_touching
from .stationary import warn_if_not_unique
from .widest_path import widest_path

_USED_UP = 1e-13  # of the flux: what is left of a pathway is rounding
_RARELY_VISITED = 7.0  # in log π, below where transitions spend most time


@dataclass(frozen=True, eq=False, repr=False)
class TransitionPaths:
    """The pieces of a long, steady trajectory that run from the source straight to the target.

    Attributes
    ----------
    forward, backward : (n,) arrays
        The committors q⁺ and q⁻.
    flux : float
        Transitions per unit time.
    rate : float
        The rate constant: transitions per unit of the time spent having last been in the source.
    duration : float
        The mean length of a transition.
    density : (n,) array
        Where transitions spend their time: π q⁺ q⁻, scaled to mass 1.
    net_flux : sparse array
        The net number of transitions per unit time that jump from i to j, where that is positive.
    current : (n, ambient) array
        The same as a vector field.
    """

    forward: Array
    backward: Array
    flux: float
    rate: float
    duration: float
    density: Array
    net_flux: sparse.csr_array
    _cells: Tessellation = field(repr=False)
    _regions: tuple[Array, Array] = field(repr=False)

    @cached_property
    def current(self) -> Array:
        return flux_vectors(self._cells, sparse.csr_array(self.net_flux - self.net_flux.T))

    def pathways(self, count: int = 5) -> tuple[list[Array], Array]:
        """The dominant pathways.

        Each is the path with the widest bottleneck, once those before it are taken away. On fine
        cells a channel holds many paths, each with a small share.

        Parameters
        ----------
        count : int
            At most so many.

        Returns
        -------
        paths : list of arrays
            The cells along each, for the ``paths`` of `plot`.
        shares : array
            The share of the flux that each carries.
        """
        paths: list[Array] = []
        shares = []
        left = self.net_flux.copy()
        with progress("finding pathways", whole_number(count, "count")) as bar:
            while len(paths) < count:
                entries = widest_path(left.indptr, left.indices, left.data, *self._regions)[::-1]
                if not len(entries) or (width := left.data[entries].min()) <= _USED_UP * self.flux:
                    break
                left.data[entries] -= width
                first = np.searchsorted(left.indptr, entries[0], side="right") - 1
                paths.append(np.r_[first, left.indices[entries]])
                shares.append(width / self.flux)
                bar.update()
        return paths, np.array(shares)

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        return (
            f"TransitionPaths: rate {self.rate:.6g}, flux {self.flux:.6g}, "
            f"mean duration {self.duration:.6g}"
        )


def transition_paths(
    q: Generator, source: Region, target: Region, *, solver: SolverName = "auto"
) -> TransitionPaths:
    """How often, and by which way, the steady process goes from `source` to `target`.

    Parameters
    ----------
    q : Generator
        The process.
    source, target : region
        The cores of the two states. They must not overlap, and should not touch.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    TransitionPaths
        The rate constant, the committors, the reactive current and the pathways.

    See Also
    --------
    committor : That probability alone.
    metastable_sets : Finds the states.

    References
    ----------
    - P. Metzner, C. Schütte and E. Vanden-Eijnden, "Transition path theory for Markov jump
      processes", Multiscale Model. Simul. 7 (2009) 1192–1219.

    Examples
    --------
    In a double well, the rates there and back add up to the slowest rate of relaxation:

    >>> line = mfp.tessellate_grid([(-2, 2)], 200)
    >>> x = line.points[:, 0]
    >>> q = mfp.assemble(line, potential=8 * (x**2 - 1) ** 2)
    >>> rate = mfp.transition_paths(q, x < -0.8, x > 0.8).rate
    >>> (2 * rate * mfp.spectrum(q, 2).timescales[1]).round(2)
    np.float64(1.0)
    """
    process = process_of(q)
    start, goal = reaction_edges(process, source, target)
    warn_if_touching(start, goal, "transitions take no time")
    return ask(Transitions(process, solver, (start, goal)))


@dataclass(frozen=True, eq=False)
class Transitions(Arrival[TransitionPaths]):
    """From the first of the two `edges` to the second."""

    subject = "the rate"

    def solve(self) -> TransitionPaths:
        process = self.process
        cells = process.cells
        start, goal = self.exits
        # Run backwards, the process has the same leaks: what leaves that way also comes back by it.
        steady = process.solver(self.solver)
        reverse = time_reversed(process)
        forward = hitting_probability(steady, goal, [start])
        backward = hitting_probability(reverse.solver(self.solver), start, [goal])
        warn_if_not_unique(process)
        log_masses = process.precise_log_masses()
        with np.errstate(divide="ignore"):
            log_from_source = log_masses + np.log(np.clip(backward, 0, 1))
            log_forward = np.log(np.clip(forward, 0, 1))
            log_leaked = log_masses[start.cells] + np.log(start.added) + log_forward[start.cells]
        if steady.is_markov:
            log_flux, flow = self._chain_flux(log_from_source, log_forward, log_leaked)
        else:
            log_flux, flow = self._corrected_flux(np.exp(log_masses), backward, forward)
        flow = self._with_flow_at_edges(flow, np.exp(log_leaked), np.exp(log_from_source))
        if log_flux < -LARGEST_EXPONENT:
            warn("the flux of transitions is below 1e-304, out of range; lower the barriers")

        log_reactive = log_from_source + log_forward
        log_reactive_share = logsumexp(log_reactive)
        duration = 0.0  # where the regions touch, and nothing lies between them
        density = np.zeros(len(cells))
        if not np.isneginf(log_reactive_share):
            duration = float(np.exp(log_reactive_share - log_flux))
            density = np.exp(log_reactive - log_reactive_share) / cells.volumes
        visited = log_masses > log_reactive.max() - _RARELY_VISITED
        sources, targets = (
            way.touched if len(way.edge.walls) else way.inside for way in self.exits
        )
        if needs_occupations(process) and not self.rough:  # these live in the tails of π too
            forward = hitting_probability(self.method(process), goal, [start])
            backward = hitting_probability(self.method(reverse), start, [goal])
        return TransitionPaths(
            clipped_probabilities(forward, visited),
            clipped_probabilities(backward, visited),
            flux=float(np.exp(log_flux)),
            rate=float(np.exp(log_flux - logsumexp(log_from_source))),
            duration=duration,
            density=density,
            net_flux=sparse.csr_array((flow - flow.T).maximum(0)),
            _cells=cells,
            _regions=(sources & ~targets, targets),
        )

    def _chain_flux(
        self, log_from_source: Array, log_forward: Array, log_leaked: Array
    ) -> tuple[float, sparse.csr_array]:
        """The log of the flux of transitions, and their flow across each face."""
        pattern = self.process.chain.pattern
        with np.errstate(divide="ignore"):
            log_rates = np.log(jump_rates(pattern))
        log_flow = log_from_source[pattern.rows] + log_rates + log_forward[pattern.indices]
        leaves_source = self.edges[0].inside[pattern.rows]
        log_flux = logsumexp(np.r_[log_flow[leaves_source], log_leaked])
        return log_flux, on_pattern(pattern, np.exp(log_flow))

    def _corrected_flux(
        self, masses: Array, backward: Array, forward: Array
    ) -> tuple[float, sparse.csr_array]:
        """The same under scheme="high"."""
        start, goal = self.exits
        rates = self.process.rates
        correction = self.process.correction.away_from(start.inside | goal.inside)
        plain = hitting_probability(self.process.solvers.named(self.solver), goal, [start])
        correction = correction.where_varying(plain[:, None])  # as in the solve for `forward`
        from_source = masses * backward
        # Only the source's own terms are not zero. The others cancel the error of the iteration.
        residual = rates @ forward + correction.apply(forward)
        residual += goal.leak * (1 - forward) - start.leak * forward
        flux = from_source @ residual + masses @ (start.leak * forward)
        if flux < 0:
            raise ConvergenceError(
                "the flux of transitions is lost in the ripples of scheme='high'; use finer cells"
            )
        flow = sparse.diags_array(from_source) @ rates @ sparse.diags_array(forward)
        flow += correction.flow(from_source, forward, self.process.cells.pairs)
        with np.errstate(divide="ignore"):
            return float(np.log(flux)), flow

    def _with_flow_at_edges(
        self, flow: sparse.csr_array, leaked: Array, from_source: Array
    ) -> sparse.csr_array:
        """What a sharp edge adds goes across the faces that it cuts."""
        start, goal = self.exits
        leaving = leaked[: len(start.edge.faces)]
        arriving = (from_source[goal.cells] * goal.added)[: len(goal.edge.faces)]
        extra = np.r_[leaving, arriving]
        if not extra.any():
            return flow
        origins = np.r_[start.edge.inner, goal.edge.outer]
        ends = np.r_[start.edge.outer, goal.edge.inner]
        return flow + sparse.csr_array((extra, (origins, ends)), shape=flow.shape)

    def compare(
        self, ours: TransitionPaths, better: TransitionPaths, back: Back
    ) -> list[Discrepancy]:
        return [
            Discrepancy(self.subject, float(ratio_error(ours.rate, better.rate)), is_ratio=True)
        ]

    def suspect_smearing(self, answer: TransitionPaths) -> Suspicion:
        return suspect_functions(self.process, lambda: answer.forward)

    def profiles(self, answer: TransitionPaths) -> list[Profile]:
        return stationary_profiles(self.process, answer.forward[None], self.exits)
