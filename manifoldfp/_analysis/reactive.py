"""Transition path theory (Metzner, Schütte and Vanden-Eijnden, 2009)."""

import heapq
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from .._assembly.exits import Exit
from .._assembly.generator import Generator, correction_of, solver_for
from .._geometry.regions.masks import Region
from .._geometry.tessellation import Tessellation
from .._linalg.chains.reversal import jump_rates, on_pattern
from .._linalg.solvers import SolverName
from .._runtime.checks import whole_number
from .._runtime.compiled import kernel
from .._runtime.errors import ConvergenceError, warn
from .._runtime.notebook import notebook_html
from .._runtime.tasks import progress
from .._runtime.types import Array
from .passage import hitting_probability, reaction_exits, warn_if_touching, within_unit
from .smearing import check_steady, ratio_error
from .stationary import precise_log_masses, warn_if_not_unique
from .thermodynamics import flux_vectors, time_reversed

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
        left, shares = self.net_flux.copy(), []
        with progress("finding pathways", whole_number(count, "count")) as bar:
            while len(paths) < count:
                entries = _widest_path(left.indptr, left.indices, left.data, *self._regions)[::-1]
                if not len(entries) or (width := left.data[entries].min()) <= 1e-13 * self.flux:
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
    start, goal = reaction_exits(q, source, target)
    warn_if_touching(start.edge, goal.edge, "transitions take no time")
    paths = _transition_paths(q, start, goal, solver)

    def error(other: Generator) -> float:
        return float(ratio_error(paths.rate, _transition_paths(other, start, goal, solver).rate))

    check_steady(q, "the rate", lambda: paths.forward, error)
    return paths


def _transition_paths(q: Generator, start: Exit, goal: Exit, solver: SolverName) -> TransitionPaths:
    """Run backwards, the process has the same leaks: what leaves that way also comes back by it."""
    method = solver_for(q, solver)
    ahead = hitting_probability(method, goal, [start])
    behind = hitting_probability(solver_for(time_reversed(q), solver), start, [goal])
    warn_if_not_unique(q)
    logs, pattern = precise_log_masses(q), q._chain.pattern
    with np.errstate(divide="ignore"):
        came, going = logs + np.log(np.clip(behind, 0, 1)), np.log(np.clip(ahead, 0, 1))
        log_flow = came[pattern.rows] + np.log(jump_rates(pattern)) + going[pattern.indices]
        log_leaked = logs[start.cells] + np.log(start.added) + going[start.cells]
    log_flux = logsumexp(np.r_[log_flow[start.inside[pattern.rows]], log_leaked])
    log_busy, visited = logsumexp(came + going), logs > (came + going).max() - _RARELY_VISITED
    flow = on_pattern(pattern, np.exp(log_flow))
    if not method.is_markov:
        log_flux, flow = _corrected_flux(q, np.exp(logs), behind, ahead, start, goal)
    # What a sharp edge adds goes across the faces that it cuts.
    leaving, arriving = (slice(len(x.edge.faces)) for x in (start, goal))
    extra = np.r_[np.exp(log_leaked[leaving]), (np.exp(came[goal.cells]) * goal.added)[arriving]]
    ends = np.r_[start.edge.inner, goal.edge.outer], np.r_[start.edge.outer, goal.edge.inner]
    flow = flow + sparse.csr_array((extra, ends), shape=flow.shape) if extra.any() else flow
    if log_flux < -700:
        warn("the flux of transitions is below 1e-304, out of range; lower the barriers")
    direct = np.isneginf(log_busy)  # the regions touch, and nothing lies between them
    sources, targets = (x.touched if len(x.edge.walls) else x.inside for x in (start, goal))
    return TransitionPaths(
        within_unit(ahead, visited),
        within_unit(behind, visited),
        flux=float(np.exp(log_flux)),
        rate=float(np.exp(log_flux - logsumexp(came))),
        duration=0.0 if direct else float(np.exp(log_busy - log_flux)),
        density=np.zeros(len(q)) if direct else np.exp(came + going - log_busy) / q.cells.volumes,
        net_flux=sparse.csr_array((flow - flow.T).maximum(0)),
        _cells=q.cells,
        _regions=(sources & ~targets, targets),
    )


def _corrected_flux(
    q: Generator, masses: Array, behind: Array, ahead: Array, start: Exit, goal: Exit
) -> tuple[float, sparse.csr_array]:
    """Under scheme="high": the log of the flux, and the flow across each face."""
    correction, came = correction_of(q).away_from(start.inside | goal.inside), masses * behind
    # Only the source's own terms are not zero. The others cancel the error of the iteration.
    moved = q._chain.rates @ ahead + correction.apply(ahead)
    moved += goal.leak * (1 - ahead) - start.leak * ahead
    flux = came @ moved + masses @ (start.leak * ahead)
    if flux < 0:
        raise ConvergenceError(
            "the flux of transitions is lost in the ripples of scheme='high'; use finer cells"
        )
    flow = sparse.diags_array(came) @ q._chain.rates @ sparse.diags_array(ahead)
    with np.errstate(divide="ignore"):
        return float(np.log(flux)), flow + correction.flow(came, ahead, q.cells.pairs)


@kernel
def _widest_path(indptr: Array, indices: Array, flux: Array, start: Array, goal: Array) -> Array:
    """The matrix entries along it, from the target backwards; none if there is no path left.

    This is Dijkstra's algorithm on a path's least flux. SciPy's can only add lengths.
    """
    widths = np.where(start, np.inf, 0.0)
    entered_by, came_from = np.full(len(start), -1), np.full(len(start), -1)
    # Among equally wide ways, the last jump's own flux decides, which keeps to the mainstream.
    heap = [(-np.inf, 0.0, i) for i in np.flatnonzero(start)]
    done, path = np.zeros(len(start), np.bool_), [0][:0]
    while heap:
        i = heapq.heappop(heap)[2]
        if goal[i]:
            while came_from[i] >= 0:
                path.append(entered_by[i])
                i = came_from[i]
            break
        if done[i]:
            continue
        done[i] = True
        for entry in range(indptr[i], indptr[i + 1]):
            j, width = np.int64(indices[entry]), min(widths[i], flux[entry])
            if width > widths[j]:
                widths[j], entered_by[j], came_from[j] = width, entry, i
                heapq.heappush(heap, (-width, -flux[entry], j))
    return np.array(path, np.int64)
