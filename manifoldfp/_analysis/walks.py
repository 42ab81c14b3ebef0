"""Random walks on the cells."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.generator import Generator, require_generator
from .._geometry.fields import Field
from .._geometry.regions.masks import cell_indices
from .._linalg.chains.classes import jump_graph
from .._runtime.checks import whole_number
from .._runtime.compiled import inline_kernel, lean_kernel
from .._runtime.memory import require_memory
from .._runtime.tasks import Meter, progress, run_tasks, thread_count
from .._runtime.types import Array, Seed
from .exchange import step_time
from .smearing import check_chain
from .timeline import rising_times, start_masses


class _Jumps(NamedTuple):
    indptr: Array
    indices: Array
    rates: Array
    exit_rates: Array
    holding_times: Array  # their mean; or in discrete time, the scale of their geometric law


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
    require_generator(q)
    times, walkers = rising_times(times), whole_number(walkers, "walkers")
    size = 8.0 * walkers * (len(times) + 3)
    require_memory(size, f"keeping {walkers:,} paths", "use fewer walkers or times")
    rng = np.random.default_rng(seed)
    cells = _start_cells(q, start, walkers, rng)
    check_chain(q)
    seeds = rng.integers(2**64, size=walkers, dtype=np.uint64)
    jumps, exits = jump_graph(q._chain.pattern), q._chain.exit_rates
    tick = 0.0 if dt is None else step_time(q, dt)
    with np.errstate(divide="ignore"):
        holds = -1 / np.log1p(-np.minimum(exits * tick, 1.0)) if tick else 1 / exits
    clock = np.floor(times / tick * (1 + 1e-12)) if tick else times
    chain = _Jumps(jumps.indptr, jumps.indices, jumps.data, exits, np.abs(holds))
    paths = np.empty((walkers, len(times)), np.int64)
    groups = np.linspace(0, walkers, min(walkers, 8 * thread_count()) + 1).astype(int)
    with progress("walking", walkers * len(times)) as bar:
        meter = Meter(bar, len(groups) - 1)

        def walk(k: int) -> None:
            part = slice(groups[k], groups[k + 1])
            _walk(
                chain,
                clock,
                tick > 0,
                cells[part],
                seeds[part],
                paths[part],
                meter.done[k],
                meter.stop,
            )

        run_tasks(walk, range(len(groups) - 1), meter)
    return paths


def _start_cells(q: Generator, start: Field, walkers: int, rng: np.random.Generator) -> Array:
    if (
        callable(start)
        or isinstance(start, str)
        or (np.ndim(start) and np.asarray(start).dtype.kind in "fb")
    ):
        masses = start_masses(q.cells, start)
        return rng.choice(len(q), walkers, p=masses / masses.sum())
    cells = cell_indices(q.cells, start, "start")
    if cells.shape not in ((), (1,), (walkers,)):
        raise ValueError(
            f"start has {cells.size} cells, for walkers={walkers}; give one cell, one for each "
            "walker, or a density of floats"
        )
    return np.broadcast_to(cells, walkers).copy()


@inline_kernel
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64 (Steele, Lea and Flood): the next state, and a number strictly inside (0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state, (np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[return-value]


@lean_kernel
def _walk(
    chain: _Jumps,
    times: Array,
    discrete: bool,
    cells: Array,
    seeds: Array,
    paths: Array,
    done: Array,
    stop: Array,
) -> None:
    """`left` is the time from the walker's last jump to the next of `times`."""
    indptr, exits = chain.indptr, chain.exit_rates
    for walker in range(len(cells)):
        i, state, left, k = cells[walker], seeds[walker], times[0], 0
        while k < len(times) and not stop[0]:
            state, chance = _uniform(state)
            wait = -math.log(chance) * chain.holding_times[i]
            left -= np.floor(wait) + 1 if discrete else wait
            while left < 0 and k < len(times):
                paths[walker, k], k = i, k + 1
                left += times[min(k, len(times) - 1)] - times[k - 1]
                done[0] += 1
            state, chance = _uniform(state)
            chance, chosen = chance * exits[i], indptr[i]
            for entry in range(indptr[i], indptr[i + 1] - 1):  # no branch to mispredict
                chance -= chain.rates[entry]
                chosen += chance > 0
            if exits[i] > 0:
                i = chain.indices[chosen]
