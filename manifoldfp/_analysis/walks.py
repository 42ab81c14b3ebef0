"""Random walks on the cells."""

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.generator import Generator, process_of
from .._assembly.process import Process
from .._geometry.fields import Field, is_array
from .._geometry.regions.masks import cell_indices
from .._linalg.chains.classes import jump_graph
from .._runtime.checks import whole_number
from .._runtime.duration import HOUR, require_time
from .._runtime.memory import require_memory
from .._runtime.tasks import Meter, progress, run_tasks, thread_count
from .._runtime.types import Array, Seed
from .exchange import step_time
from .gillespie import Jumps, walk
from .stationary import check_walk
from .timeline import rising_times, start_masses

_SECONDS_A_JUMP = 2e-8
_CLOCK_ROUNDING = 1e-12  # so that a time of exactly k steps is not taken for k − 1


def sample_paths(
    q: Generator,
    start: Field,
    times: ArrayLike,
    *,
    walkers: int = 1,
    seed: Seed = None,
    dt: float | None = None,
) -> Array:
    """The cell of each walker at each of the rising `times`, by Gillespie's exact algorithm.

    Parameters
    ----------
    q : Generator
        The process.
    start : int, array of int, or field
        A cell for all walkers; one for each; or a density (of floats) to draw them from.
    times : sequence of float
        In rising order.
    walkers : int
        How many paths.
    seed : int, optional
        The same seed gives the same paths, whatever the number of threads.
    dt : float, optional
        Walk on the discrete-time chain `step_matrix(q, dt)` instead. The times stay physical.

    Returns
    -------
    (walkers, times) array
        Cell indices. ``cells.points[paths]`` are the positions.

    See Also
    --------
    evolve : The density of all walkers, with no noise.
    jump_chain : The rules by which they jump.

    References
    ----------
    - D. T. Gillespie, "Exact stochastic simulation of coupled chemical reactions", J. Phys. Chem.
      81 (1977) 2340–2361.

    Examples
    --------
    The mean squared displacement of free walkers is 2Dt:

    >>> line = mfp.tessellate_grid([(-10, 10)], 101)
    >>> paths = mfp.sample_paths(mfp.assemble(line), 50, [0.5, 1], walkers=20_000, seed=1)
    >>> (line.points[paths, 0] ** 2).mean(axis=0).round(1)
    array([1., 2.])
    """
    process = process_of(q)
    times = rising_times(times)
    walkers = whole_number(walkers, "walkers")
    size = 8.0 * walkers * (len(times) + 3)
    require_memory(size, f"keeping {walkers:,} paths", "use fewer walkers or times")
    rng = np.random.default_rng(seed)
    cells = _start_cells(q, start, walkers, rng)
    check_walk(process)
    seeds = rng.integers(2**64, size=walkers, dtype=np.uint64)
    graph = jump_graph(process.chain.pattern)
    exit_rates = process.chain.exit_rates
    tick = 0.0 if dt is None else step_time(q, dt)
    with np.errstate(divide="ignore"):
        holds = -1 / np.log1p(-np.minimum(exit_rates * tick, 1.0)) if tick else 1 / exit_rates
    clock = np.floor(times / tick * (1 + _CLOCK_ROUNDING)) if tick else times
    _require_time_to_walk(process, times[-1], walkers)
    jumps = Jumps(graph.indptr, graph.indices, graph.data, exit_rates, np.abs(holds))
    paths = np.empty((walkers, len(times)), np.int64)
    groups = np.linspace(0, walkers, min(walkers, 8 * thread_count()) + 1).astype(int)
    with progress("walking", walkers * len(times)) as bar:
        meter = Meter(bar, len(groups) - 1)

        def walk_group(k: int) -> None:
            rows = slice(groups[k], groups[k + 1])
            walk(
                jumps,
                clock,
                tick > 0,
                cells[rows],
                seeds[rows],
                paths[rows],
                meter.done[k],
                meter.stop,
            )

        run_tasks(walk_group, range(len(groups) - 1), meter)
    return paths


def _require_time_to_walk(process: Process, time: float, walkers: int) -> None:
    exit_rates = process.chain.exit_rates
    if exit_rates.max() * time * walkers * _SECONDS_A_JUMP < HOUR:
        return
    jumps = time * float(np.exp(process.limit().values) @ exit_rates)
    job = f"walking to time {time:.3g}, in some {jumps:.2g} jumps a walker,"
    remedy = "use an earlier time or coarser cells; evolve and first_passage reach any time"
    require_time(jumps * _SECONDS_A_JUMP, job, remedy, HOUR)
    require_time(jumps * _SECONDS_A_JUMP * walkers / thread_count(), job, "use fewer walkers")


def _start_cells(q: Generator, start: Field, walkers: int, rng: np.random.Generator) -> Array:
    if not is_array(start) or (np.ndim(np.asarray(start)) and np.asarray(start).dtype.kind in "fb"):
        masses = start_masses(q.cells, start)
        return rng.choice(len(q), walkers, p=masses / masses.sum())
    cells = cell_indices(q.cells, start, "start")
    if cells.shape not in ((), (1,), (walkers,)):
        raise ValueError(
            f"start has {cells.size} cells, for walkers={walkers}; give one cell, one for each "
            "walker, or a density of floats"
        )
    return np.broadcast_to(cells, walkers).copy()
