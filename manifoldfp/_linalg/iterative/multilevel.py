"""The masses at which a flux graph is in balance, to relative accuracy in every state.

Far from the answer, the hierarchy is built again whenever the masses have moved. Near it, cycles
are over-corrected, and mixed by Anderson's method on the logarithms.

No aggregate spans a barrier, so a cycle moves the masses by about as much as they are wrong, even
between wells. How nearly is measured on the way: by what the early steps turned out to have missed.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._runtime.memory import require_memory
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..anderson import Anderson
from ..interface import UnresolvedError
from .flux_graph import NOTHING, FluxGraph
from .levels import LIMIT, Level, block_colours, hierarchy

TOLERANCE = 1e-9  # on a cautious estimate of the relative error in every state
_WORST = 1e-8  # and that is accepted, where rounding stands in the way
_STEADY = 1.05  # the ratio within which steps count as equal
BOOST, DEPTH = 1.4, 6
_STALE = 3.0  # the spread of the logs of the factors, at which the aggregates no longer suit
_MOST_SWEEPS, _DRAINED = 150, 0.4  # and the change of a log, in one, that is left to the cycles
_MOST_CYCLES, _PATIENCE, _MANY_BUILDS = 600, 40, 15
_BUILDS_BEFORE_COOLING = 8  # most chains need three or four
_POWERS = 0.5 ** np.arange(6, 0, -1)
_ROUGH = 0.01  # the change of a log in one cycle, at which it is near its answer


def balance(graph: FluxGraph, guess: Array | None = None) -> Array:
    """The logs of the states' masses, as in `guess`. The ground's is 0, if anything touches it."""
    size = 130.0 * graph.size + 49.0 * len(graph.sources)
    require_memory(size, f"multigrid on {graph.size - 1:,} cells", "use fewer cells")
    masses = np.zeros(graph.size) if guess is None else np.r_[guess, 0.0]
    with single_blas_thread(), progress("multigrid", None) as bar:
        search = _Search(graph, bar.update)
        masses = search.smoothed(masses)
        if not search.settles(masses, _BUILDS_BEFORE_COOLING):
            search = _Search(graph, bar.update)
            masses = search.smoothed(_by_cooling(graph, bar.update))
            search.settles(masses)
    return np.asarray(masses[:-1] - masses[-1] * search.grounded)


def _by_cooling(graph: FluxGraph, tick: Callable[[], object]) -> Array:
    """A guess at log masses that span hundreds, towards which cycles creep by a few at a time.

    With all rates raised to a small power the barriers are low. The logs of the masses are then
    nearly linear in that power, and so each answer and the one before it predict the next.
    """
    before = now = masses = np.zeros(graph.size)
    for power in _POWERS:
        logs = np.where(graph.logs > NOTHING / 2, power * graph.logs, graph.logs)
        search = _Search(graph._replace(logs=logs), tick, enough=_ROUGH)
        masses = search.smoothed(masses)
        with suppress(UnresolvedError):
            search.settles(masses, _MANY_BUILDS)
        masses -= masses[-1] if search.grounded else masses[:-1].mean()
        before, now = now, masses
        masses = now + (2 * (now - before) if power > _POWERS[0] else now)
    return masses


class _Search:
    def __init__(self, graph: FluxGraph, tick: Callable[[], object], enough: float = 0.0) -> None:
        """A change in one cycle that is below `enough` ends the search, with no promise."""
        self._graph, self._tick, self._enough = graph, tick, enough
        self._colours, self._cycles, self.error = block_colours(graph), 0, np.inf
        self._boost, self._builds, self._is_far = BOOST, 0, True
        self.grounded = bool(graph.starts[-1] > graph.starts[-2])

    def smoothed(self, masses: Array) -> Array:
        """Sweeps alone are far cheaper than a hierarchy, while the tails are still draining."""
        level, factors = Level(self._graph, masses, self._colours), np.ones(len(masses))
        for _ in range(_MOST_SWEEPS):
            level.smooth(factors, level.inflow)
            level.smooth(factors, level.inflow, back=True)
            sample = factors[::7].copy()
            level.smooth(factors, level.inflow)
            level.smooth(factors, level.inflow, back=True)
            self._tick()
            if np.abs(np.log(sample / factors[::7])).max() < _DRAINED:
                break
            if factors.min() < 1e20 / LIMIT or factors.max() > LIMIT / 1e20:
                masses, factors = masses + np.log(factors), np.ones(len(masses))
                del level
                level = Level(self._graph, masses, self._colours)
        return masses + np.log(factors)

    def settles(self, masses: Array, most_far_builds: float = np.inf) -> bool:
        """False if the `masses` are still far off after so many hierarchies."""
        while not self.has_settled(masses):
            if self._builds >= most_far_builds and self._is_far:
                return False
        return True

    def has_settled(self, masses: Array) -> bool:
        """Cycles on one hierarchy. They improve the `masses` in place."""
        finest = hierarchy(self._graph, masses.copy(), self._colours)
        logs, mixer, change = np.zeros(len(masses)), None, np.inf
        probes = np.arange(0, len(masses) - 1, 1 + len(masses) // 4000)
        history: list[tuple[Array, float]] = []
        far = 1.0 if self._builds < 2 else 0.7  # round a vortex, full corrections chase each other
        for turn in range(_MOST_CYCLES):
            self._cycles += 1
            self._tick()
            factors = np.exp(logs)
            finest.cycle(factors, self._boost if change < 1 else min(self._boost, far))
            step = np.log(factors, out=factors)
            step -= logs
            step -= step[-1] if self.grounded else step[probes].mean()
            step[-1] = 0.0
            change = max(step.max(), -step.min())
            history.append((logs[probes], change))
            if change < 1 or turn >= 3:
                mixer = mixer or Anderson(len(logs), DEPTH, precision=np.float32)
                logs = mixer.next(logs, step)
            else:
                logs, mixer = logs + step, None
            spread = np.ptp(logs)
            if not spread < (30 if turn < 2 else _STALE if change > 1 else 2.5 * _STALE):
                break
            if change < self._enough:
                masses += logs
                return True
            if change < 1e-6 and self._is_done(history, logs[probes]):
                # An over-corrected cycle could stand still at a wrong answer. A plain one cannot.
                factors = np.exp(logs)
                finest.cycle(factors, 1.0)
                step = np.log(factors) - logs
                masses += logs + step
                self.error = max(self.error, np.ptp(step[:-1]))
                self._boost = min(self._boost, 1.0)
                if self.error < _WORST or self._cycles < _MOST_CYCLES:
                    return self.error < _WORST
                break
            if turn >= _PATIENCE and change > 0.5 * min(x for _, x in history[: -_PATIENCE + 1]):
                break
        if self._cycles >= _MOST_CYCLES or not np.isfinite(spread):
            raise UnresolvedError(
                f"multigrid did not settle in {self._cycles} cycles (the last changed a value by "
                f"{min(change, 1):.0e}); use solver='direct', with fewer cells if need be"
            )
        self._builds += 1
        self._is_far = change > _ROUGH
        if self._builds > _MANY_BUILDS:  # as in a chain with one-way links
            self._boost = 0.5
        masses += logs
        return False

    def _is_done(self, history: list[tuple[Array, float]], now: Array) -> bool:
        changes = [change for _, change in history]
        missed = [np.abs(then - now).max() / change for then, change in history if change > 0]
        self.error = changes[-1] * max([3.0, *missed])
        stalled = len(changes) > 8 and min(changes[-4:]) > 0.7 * min(changes[:-4])
        # Rounding makes the steps jitter. Equal steps are a slow drift, which may have far to go.
        drifts = stalled and max(changes[-4:]) < _STEADY * min(changes[-4:])
        return self.error < TOLERANCE or (stalled and not drifts and self.error < _WORST)
