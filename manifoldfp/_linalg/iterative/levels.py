"""A hierarchy of ever coarser flux graphs, and the multiplicative cycle on it.

The method is that of Horton and Leutenegger ("A multi-level solution algorithm for steady-state
Markov chains", 1994). The unknown on each level is a factor on the masses that the hierarchy was
built for. A coarse flux is a sum of fine ones, so no residual is formed, and nothing is subtracted.
Fluxes are kept as shares of each state's outflow, which stay in range however small the masses are.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from ..._runtime.compiled import kernel, lean_kernel
from ..._runtime.tasks import thread_count
from ..._runtime.types import Array
from ..chains.pattern import transposed_entries
from .aggregates import aggregate, quotient
from .coarsest import eliminated
from .flux_graph import NOTHING, FluxGraph
from .threads import on_threads

Colours = list[list[tuple[int, int]]]  # for each, its blocks of rows

LIMIT = 1e140  # of a factor, either way; the hierarchy is built again long before it is reached
_NONE = np.empty(0)
_COARSEST = 30
_PASSES, _LEAST_QUALITY = 3, 0.1
_PART = 100_000  # states that one thread groups at a time
_SLAB = 20_000  # and the fewest that are worth a thread in a sweep


class Level:
    """`masses` are logs. Only the finest level has any, and it is given its `colours`."""

    def __init__(self, graph: FluxGraph, masses: Array, colours: Colours | None = None) -> None:
        self.graph, count = graph, graph.size - 1
        self.is_finest, self.masses = colours is not None, masses
        self._colours = block_colours(graph) if colours is None else colours
        cuts = (
            np.linspace(
                0, count, 1 + (1 if count < _PART else 2 * min(-(-count // (2 * _PART)), 32))
            )
            .astype(int)
            .tolist()
        )
        self.parts = [*pairwise(cuts), (count, count + 1)]
        entries = len(graph.sources)
        self.inflow = np.empty(entries)
        self.outflow = np.empty(0 if self.is_finest else entries)
        self._shares, self._totals = np.empty(entries, np.float32), np.empty(graph.size)
        arrays = graph, masses, self.inflow, self.outflow, self._shares, self._totals
        on_threads(lambda i, j: _scale(*arrays, i, j), self.parts)
        self.coarser: Level | None = None

    def coarsen(self) -> "Level | None":
        graph, parts = self.graph, self.parts
        if graph.size <= _COARSEST:
            return None
        self.groups = groups = np.empty(graph.size, np.int32)
        for least in (_LEAST_QUALITY, _LEAST_QUALITY / 5, _LEAST_QUALITY / 1000):
            arrays = graph, self._shares, self._totals
            counts = on_threads(
                lambda i, j, x=least, a=arrays: aggregate(*a, i, j, _PASSES, x, groups), parts
            )
            if sum(counts) < 0.6 * graph.size:
                break
        if sum(counts) > 0.95 * graph.size:
            return None
        del self._shares, self._totals, arrays
        lows = np.cumsum([0, *counts]).tolist()
        for (i, j), low in zip(parts, lows, strict=False):
            groups[i:j] += low
        self.targets, self.fractions = np.empty_like(graph.sources), np.empty(len(graph.sources))
        found = on_threads(
            lambda *span: quotient(graph, self.masses, groups, *span, self.targets, self.fractions),
            [(*part, low, count) for part, low, count in zip(parts, lows, counts, strict=False)],
        )
        sizes, sources, logs = map(np.concatenate, zip(*found, strict=True))
        starts = np.r_[0, np.cumsum(sizes)]
        self.spans = [
            (*part, int(starts[a]), int(starts[b]))
            for part, (a, b) in zip(parts, pairwise(lows), strict=True)
        ]
        coarse = FluxGraph(starts, sources, logs, transposed_entries(starts, sources))
        self.coarser = Level(coarse, np.zeros(coarse.size))
        return self.coarser

    def smooth(
        self, values: Array, weights: Array, terms: Array = _NONE, back: bool = False
    ) -> None:
        """A Gauss–Seidel sweep each way. Blocks of one colour share no link."""
        arrays = self.graph.starts, self.graph.sources, weights, terms, values
        for blocks in self._colours[:: -1 if back else 1]:
            on_threads(lambda i, j: _sweep(*arrays, i, j), blocks)

    def restricted(self, values: Array, fluxes: Array, linear: bool) -> Array:
        """The next level's fluxes: as multiples of its first ones, or as their relative changes."""
        assert self.coarser is not None
        graph, coarse = self.graph, np.zeros(len(self.coarser.graph.sources))
        arrays = graph.starts, graph.sources, self.targets, self.fractions, fluxes, values, linear
        on_threads(lambda i, j, a, b: _restrict(*arrays, coarse[a:b], i, j), self.spans)
        return coarse

    @property
    def visits(self) -> int:
        """To the next level: two, as a W-cycle, where that is much cheaper."""
        assert self.coarser is not None
        cheaper = len(self.coarser.graph.sources) < 0.45 * len(self.graph.sources)
        return 1 + (cheaper and not self.is_finest and self.coarser.coarser is not None)

    def cycle(self, factors: Array, boost: float, fluxes: Array = _NONE) -> None:
        """Improve the `factors` in place, if the fluxes are these multiples of the first ones.

        A coarse correction is too timid, so it is raised to the power `boost`.
        """
        graph, weights = self.graph, self.inflow
        if self.is_dense:
            multiples = np.log(fluxes) if len(fluxes) else np.zeros(len(graph.sources))
            logs = eliminated(graph, self.masses, multiples, 0 * multiples)[0]
            factors[:] = np.exp(logs.clip(-np.log(LIMIT), np.log(LIMIT)))
            return
        if len(fluxes):
            weights = np.empty(len(fluxes))
            arrays = graph, self.inflow, self.outflow, fluxes, weights
            on_threads(lambda i, j: _weigh(*arrays, i, j), self.parts[:-1])
        self.smooth(factors, weights)
        for _ in range(self.visits if self.coarser else 0):
            assert self.coarser is not None
            correction = np.ones(self.coarser.graph.size)
            self.coarser.cycle(correction, boost, self.restricted(factors, fluxes, False))
            correction /= correction[-1] if self.is_grounded else 1.0
            correction **= self._own(boost)
            on_threads(partial(_prolong, correction, self.groups, factors, False), self.parts[:-1])
            self.smooth(factors, weights, back=True)

    def _own(self, boost: float) -> float:
        """Between wells the correction is exact already. A second visit undoes the overshoot,
        which would otherwise compound from level to level.
        """
        return boost if self.is_finest or self.visits > 1 else 1.0

    def terms_of(self, changes: Array) -> Array:
        """What relative `changes` of the fluxes add to that of each state's mass."""
        terms = np.zeros(self.graph.size)
        on_threads(
            partial(_add_up, self.graph, self.inflow, self.outflow, changes, terms), self.parts[:-1]
        )
        return terms

    def linear_cycle(self, values: Array, boost: float, terms: Array, passed_on: Array) -> None:
        """The derivative of `cycle` at the balance, which solves for a source of either sign.

        `values` are relative changes of the masses. The source is a change of the ground's fluxes,
        which gives the `terms`, and is `passed_on` to the next level's fluxes. A residual is still
        never formed: each flux keeps its own change, however much smaller it is than the others.
        """
        self.smooth(values, self.inflow, terms)
        for _ in range(self.visits if self.coarser else 0):
            assert self.coarser is not None
            changes = self.restricted(values, _NONE, True)
            changes += passed_on
            correction = self._own(boost) * self.coarser.response(changes, boost)
            on_threads(partial(_prolong, correction, self.groups, values, True), self.parts[:-1])
            self.smooth(values, self.inflow, terms, back=True)

    def response(self, changes: Array, boost: float) -> Array:
        """Of the masses to `changes` of the fluxes, after one cycle."""
        if self.is_dense:
            return eliminated(self.graph, self.masses, np.zeros(len(changes)), changes)[1]
        values = np.zeros(self.graph.size)
        passed_on = self.restricted(values, changes, True) if self.coarser else _NONE
        self.linear_cycle(values, boost, self.terms_of(changes), passed_on)
        return values

    @property
    def is_dense(self) -> bool:
        return self.coarser is None and self.graph.size <= 10 * _COARSEST

    @property
    def is_grounded(self) -> bool:
        return bool(self.graph.starts[-1] > self.graph.starts[-2])


def hierarchy(graph: FluxGraph, masses: Array, colours: Colours) -> Level:
    """Its finest level."""
    finest = level = Level(graph, masses, colours)
    while (coarser := level.coarsen()) is not None:
        level = coarser
    return finest


def block_colours(graph: FluxGraph) -> Colours:
    """A slab of rows for each thread, and thin ones between them.

    Many small blocks would break up the sweep, which has to carry mass a long way down a flow.
    """
    count = graph.size - 1
    rows = np.arange(0, count, 1 + count // 1000)
    firsts = (
        graph.sources[graph.starts[rows].clip(max=len(graph.sources) - 1)]
        if len(graph.sources)
        else rows
    )
    reach = int(1.2 * np.quantile(np.abs(rows - firsts), 0.9)) + 1
    slabs = min(thread_count(), count // max(_SLAB, 8 * reach))
    if slabs < 2:
        return [[(0, count)]]
    ends = np.linspace(0, count, slabs + 1).astype(np.int64)
    cuts = np.sort(np.r_[ends, ends[1:] - reach])
    touching = _touching_blocks(graph.starts, graph.sources, cuts)
    touching |= touching.T
    colours = np.full(len(touching), -1)
    for block in (*range(0, 2 * slabs, 2), *range(1, 2 * slabs, 2)):
        colours[block] = np.setdiff1d(np.arange(2 * slabs), colours[touching[block]])[0]
    spans = list(pairwise(cuts.tolist()))
    return [[spans[k] for k in np.flatnonzero(colours == c)] for c in range(colours.max() + 1)]


@kernel
def _touching_blocks(starts: Array, sources: Array, cuts: Array) -> Array:
    touching = np.zeros((len(cuts) - 1, len(cuts) - 1), np.bool_)
    for block in range(len(cuts) - 1):
        for e in range(starts[cuts[block]], starts[cuts[block + 1]]):
            other = block
            while sources[e] < cuts[other]:
                other -= 1
            touching[block, other] = True
    return touching


@lean_kernel
def _scale(
    graph: FluxGraph, masses: Array, inflow: Array, outflow: Array, shares: Array, totals: Array,
    first: int, last: int,
) -> None:  # fmt: skip
    """Each flux, in and out, as a share of its row's outflow; and both as a share of both."""
    for i in range(first, last):
        begin, end, top, out = graph.starts[i], graph.starts[i + 1], NOTHING, 0.0
        for e in range(begin, end):
            inflow[e] = graph.logs[graph.reverse[e]]
            top = max(top, inflow[e])
        for e in range(begin, end):
            inflow[e] = np.exp(inflow[e] - top)
            out += inflow[e]
        log_out, through = top + np.log(out) + masses[i], 1.0
        for e in range(begin, end):
            leaving = inflow[e] / out
            if len(outflow):
                outflow[e] = leaving
            inflow[e] = np.exp(min(graph.logs[e] + masses[graph.sources[e]] - log_out, 300.0))
            shares[e] = leaving
            through += inflow[e]
        for e in range(begin, end):
            shares[e] = (shares[e] + inflow[e]) / through
        totals[i] = log_out + np.log(through) if end > begin else NOTHING


@lean_kernel
def _weigh(
    graph: FluxGraph,
    inflow: Array,
    outflow: Array,
    fluxes: Array,
    weights: Array,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        begin, end, out = np.uint64(graph.starts[i]), np.uint64(graph.starts[i + 1]), 1e-300
        for e in range(begin, end):
            out += outflow[e] * fluxes[graph.reverse[e]]
        for e in range(begin, end):
            weights[e] = inflow[e] * fluxes[e] * (1 / out)


@lean_kernel
def _add_up(
    graph: FluxGraph,
    inflow: Array,
    outflow: Array,
    changes: Array,
    terms: Array,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        total = 0.0
        for e in range(np.uint64(graph.starts[i]), np.uint64(graph.starts[i + 1])):
            total += inflow[e] * changes[e]
            if len(outflow):
                total -= outflow[e] * changes[graph.reverse[e]]
        terms[i] = total


@lean_kernel(fastmath={"contract"})
def _sweep(
    starts: Array,
    sources: Array,
    weights: Array,
    terms: Array,
    values: Array,
    first: int,
    last: int,
) -> None:
    """With `terms` the values have either sign, and without they are factors.

    Each row waits for the one before, so that term comes last, and from a register. Unsigned
    indices spare Numba its check for negative ones.
    """
    low, high = (-np.inf, np.inf) if len(terms) else (1 / LIMIT, LIMIT)
    for way in range(2):
        before, newest = np.uint64(len(values)), 0.0
        for k in range(last - first):
            i = np.uint64(last - 1 - k if way else first + k)
            total, weight = terms[i] if len(terms) else 0.0, 0.0
            for e in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                if sources[e] == before:
                    weight = weights[e]
                else:
                    total += weights[e] * values[sources[e]]
            newest = total + weight * newest
            if not low <= newest <= high:
                newest = high if newest > high else low
            values[i], before = newest, i


@lean_kernel
def _restrict(
    starts: Array, sources: Array, targets: Array, fractions: Array, fluxes: Array, values: Array,
    linear: bool, coarse: Array, first: int, last: int,
) -> None:  # fmt: skip
    for e in range(np.uint64(starts[first]), np.uint64(starts[last])):
        if fractions[e]:
            value = values[sources[e]]
            if len(fluxes):
                value = value + fluxes[e] if linear else value * fluxes[e]
            coarse[targets[e]] += fractions[e] * value
    for k in range(0 if linear else len(coarse)):
        coarse[k] = min(max(coarse[k], 1 / LIMIT), LIMIT)


@lean_kernel
def _prolong(
    correction: Array, groups: Array, values: Array, linear: bool, first: int, last: int
) -> None:
    for i in range(first, last):
        if linear:
            values[i] += correction[groups[i]]
        else:
            values[i] = min(max(values[i] * correction[groups[i]], 1 / LIMIT), LIMIT)
