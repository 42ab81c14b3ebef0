"""scheme="high" for a question that lives where π does not.

Both stages are right for densities that look like the one that the rates are balanced on. A walk to
a far target, or from a far start, does not look like π. So for such a question the rates are
balanced anew, on its occupation density: the steady state of walkers that are taken out by the
question's exits, or after its time, and are put back all over the domain.

That density has no empty tails. And it is a positive w that the chain, with the exits, does not
increase, which is what the second stage needs to be stable.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from .._geometry.regions.edges import Edge
from .._linalg.chains.flux_correction import FluxCorrection
from .._linalg.hitting import can_reach
from .._linalg.interface import LogMasses
from .._runtime.floats import LEAST_LOG, TINY
from .._runtime.types import Array
from .correction import flux_correction, transport_bound
from .fluxes import FaceDetail, Transport, largest_on_faces, ramp
from .process import Process
from .rates import rates_of_transport
from .self_balancing import (
    MOST_LOG_FACTOR,
    TAIL_TOLERANCE,
    Balancing,
    LogDensity,
    steady_flow,
    with_steady_flow,
)

_STEEP = 0.6, 1.2  # between these steps of log π, the occupation density takes over from it
_NEARLY_ALL = 0.99  # of the faces: a few long steps of an uneven mesh do not count
_PECLET = 0.1, 0.3  # below these, the rates smear nothing by over 1%, and are left as they are
_DECAY_INSIDE = 1e-6  # of the mean exit rate: empties what never leaves a region
_MOSTLY = 0.8  # of a density: with less of π in it, the rest is no small disturbance
_ROUNDING = 1e-16  # of the peak of π: what lies below does not show in any sum
_LAYERS_INSIDE = 1  # of a region's cells: no deeper density is interpolated from
_EDGE_PECLET = 4.0  # beyond which the layer at an absorbing edge is thinner than the step
_KEPT = 4  # the latest rates that a process remembers: those of all eras of one question

# The ends of the first eras, in crossing times. They are fixed, so that no frame depends on which
# others are asked for.
_TIME_SCALES = 0.3, 9.0, 270.0
_RELAXED = 10.0  # times the time in which an even density tends to π: from then on, π is the one


class Era(NamedTuple):
    process: Process
    start: float
    end: float


class Losses(NamedTuple):
    """How a question takes walkers out."""

    inside: Array  # the cells that absorb
    leak: Array
    beyond: Array  # for each face, how far an edge lies past its middle, in steps from i to j

    @property
    def exits(self) -> Array:
        return self.inside | (self.leak > 0)

    def key(self, number: float) -> tuple[bytes, float]:
        return sha256(b"".join(part.tobytes() for part in self)).digest(), number


def losses_of(process: Process, edges: Sequence[Edge] = (), leak: Array | None = None) -> Losses:
    cells = process.cells
    inside = np.zeros(len(cells), bool)
    beyond = np.zeros(len(cells.pairs))
    for edge in edges:
        inside |= edge.inside
        if edge.sharp and not len(edge.walls):
            is_from_i = cells.pairs[edge.faces, 0] == edge.outer
            beyond[edge.faces] = np.where(is_from_i, 1, -1) * (edge.fractions - 0.5)
    return Losses(inside, np.zeros(len(cells)) if leak is None else leak, beyond)


def until_absorbed(process: Process, losses: Losses) -> Process:
    """The process for a question that lasts until all walkers are lost."""
    if not needs_occupations(process):
        return process
    trapped = ~can_reach(process.chain, losses.exits)
    return _balanced(process, losses._replace(inside=losses.inside | trapped), 0.0)


def eras(process: Process, losses: Losses | None = None) -> Iterator[Era]:
    """The processes that carry a density from any start, one after another.

    The first ones bring it in from the tails. The last is that of the questions about all time.
    """
    if not needs_occupations(process):
        yield Era(process, 0.0, np.inf)
        return
    losses = losses or losses_of(process)
    all_are_lost = can_reach(process.chain, losses.exits).all()
    start = 0.0
    for scale in _crossing_time(process) * np.array(_TIME_SCALES):
        if not np.isfinite(scale):
            break
        measure = partial(_lasting_time, process, losses, scale)
        lasting = process.remembered(("lasting", losses.key(scale)), measure)
        end = scale if losses.exits.any() else min(scale, _RELAXED * lasting)
        if end <= start or (all_are_lost and lasting < scale):
            break
        yield Era(_balanced(process, losses, 1 / scale), start, end)
        start = end
        if end < scale:
            break
    yield Era(until_absorbed(process, losses) if all_are_lost else process, start, np.inf)


def era_of(time: float, process: Process, losses: Losses | None = None) -> Era:
    return next(era for era in eras(process, losses) if time <= era.end)


def at_one_moment(process: Process, duration: float, losses: Losses) -> Process:
    """For rates that keep changing over this `duration`, and so must be balanced in one step."""
    if not needs_occupations(process):
        return process
    return _Occupation(process, losses, 1 / (duration + TINY)).process(steps=1)


def stationary_part(process: Process, masses: Array) -> Array:
    """The multiple of π within `masses`, if that is most of them; otherwise zeros.

    Only the first rates keep π exactly. Taking it out leaves a small disturbance its accuracy.
    """
    if not needs_occupations(process):
        return np.zeros(len(masses))
    limit = np.exp(process.limit().values)
    counts = limit > _ROUNDING * limit.max()
    multiple = (masses[counts] / limit[counts]).min()
    return limit * (multiple if multiple > _MOSTLY * masses.sum() else 0.0)


def _crossing_time(process: Process) -> float:
    """In which the drift crosses the domain, at its mean speed."""
    cells = process.cells
    assert process.transport is not None
    crossings = np.abs(process.transport.velocity) @ cells.areas / cells.volumes.sum()
    return len(cells) ** (1 / cells.dim) / crossings if crossings else np.inf


def _lasting_time(process: Process, losses: Losses, scale: float) -> float:
    """About how long an even density takes to leave; or, with no exit, to become π."""
    inside, leak, _ = losses
    start = process.cells.volumes / process.cells.volumes.sum() * ~inside
    limit = 0.0 if losses.exits.any() else np.exp(process.limit().values)
    later = process.solvers.named("auto").solve(start / scale, leak + 1 / scale, inside, True)
    left = np.abs(later - limit).sum() / (np.abs(start - limit).sum() + TAIL_TOLERANCE)
    return scale * left / max(1 - left, TINY)


def _balanced(process: Process, losses: Losses, decay: float) -> Process:
    recent: dict[Hashable, Process] = process.remembered("occupations", dict)
    if (key := losses.key(decay)) not in recent:
        if len(recent) == _KEPT:
            del recent[next(iter(recent))]
        occupation = _Occupation(process, losses, decay)
        recent[key] = occupation.process(process.accuracy.balancing_steps)
    return recent[key]


def needs_occupations(process: Process) -> float:
    """From 0 where the cells resolve π everywhere, so that it serves every question, to 1."""

    def by_steepness() -> float:
        logs = process.limit().values - np.log(process.cells.volumes)
        pairs = process.cells.pairs
        if process.barred is not None:
            pairs = pairs[~process.barred[pairs].any(axis=1)]
        near, far = np.maximum(logs - logs.max(), LEAST_LOG)[pairs.T]
        steps = np.where(np.minimum(near, far) > LEAST_LOG, np.abs(far - near), -LEAST_LOG)
        return float(ramp(np.quantile(steps, _NEARLY_ALL), *_STEEP)) if len(steps) else 0.0

    return process.remembered("need of occupations", by_steepness) if process.is_high else 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Rebalanced(Process):
    """It serves one question, and has no use for its own stationary density."""

    second_stage: FluxCorrection
    bound: float

    def _make_correction(self) -> FluxCorrection:
        return self.second_stage.away_from(self.barred)

    def transport_bound(self) -> float:
        return self.bound


class _Occupation(Balancing):
    """Walkers leave by the exits and at the rate `decay`.

    Every step gives a stable scheme, whose error is first order only in the change that is left.
    So where a few uneven cells keep the steps from settling, the best one is taken.
    """

    patience = 20
    acceptable_error = 0.05

    def __init__(self, first: Process, losses: Losses, decay: float) -> None:
        super().__init__(first)
        inside, leak, self._beyond = losses
        self._inside = inside
        # A site on the very edge would be all but empty, and log w steep for no reason.
        exit_rates = first.chain.exit_rates
        self._leak = np.minimum(leak, np.maximum(exit_rates, exit_rates.mean())) + decay
        own = self.transport
        self._pi = self.log_density(first.limit())
        i, j = self.cells.pairs.T
        rise = self._pi.logs[j] - self._pi.logs[i]
        steady_speed = np.abs(own.velocity - own.conductance * rise)
        speed = np.maximum(np.abs(own.velocity), steady_speed)
        peclet = speed / np.maximum(own.conductance, speed + TINY)  # up to 1
        near = ~inside
        for _ in range(_LAYERS_INSIDE):
            near = largest_on_faces(self.cells.pairs, 1.0 * (near[i] | near[j]), len(near)) > 0
        self._shares = ramp(peclet, *_PECLET) * self.is_open * (near[i] | near[j])
        self.counted = ~inside
        self._offset: Array | None = None
        self._edge_factors = np.ones(len(i))

    def process(self, steps: int | None) -> Process:
        first = self.first
        if self._inside.all() or not self._shares.any():
            return first
        try:
            found, masses = self.settled(steps)
        except OverflowError:  # the question itself reports that its times are out of range
            return first
        assert found.transport is not None
        share = needs_occupations(first)
        transfer = share * found.transport.transfer() + (1 - share) * self.transport.transfer()
        transport = found.transport._replace(given_transfer=transfer)
        result = _Rebalanced(
            rates_of_transport(self.cells, transport),
            self.cells,
            transport=transport,
            barred=first.barred,
            accuracy=first.accuracy,
            second_stage=flux_correction(self.cells, found.transport, masses.values),
            bound=transport_bound(self.cells, found.transport, masses.values),
        )
        if share < 1:
            result = replace(
                result, second_stage=first.correction.mixed(result.second_stage, share)
            )
        result.solvers.learn_from(found.solvers)
        return result

    def log_masses(self, process: Process) -> LogMasses:
        inside = self._inside
        source = self.cells.volumes / self.cells.volumes.sum()
        solver = process.solvers.named("auto")
        masses = solver.solve(source * ~inside, self._leak, inside, transposed=True)
        if not np.isfinite(masses.sum()):
            raise OverflowError
        if inside.any():
            # Interpolation needs a density behind the edge: of those that go on, until they return.
            assert process.transport is not None
            ends = self.cells.pairs.T
            flows = process.transport.transfer() * (masses / self.cells.volumes)[ends]
            flows *= self.cells.areas / self._edge_factors  # as if the edge lay at the face
            arrivals = inside * (
                source + np.bincount(ends[::-1].ravel(), flows.ravel(), len(inside))
            )
            decay = _DECAY_INSIDE * process.chain.exit_rates.mean()
            masses = masses + solver.solve(arrivals, decay, ~inside, transposed=True)
        return LogMasses(np.log(masses) - np.log(masses[~inside].sum()), componentwise=True)

    def _flow(self, logs: Array) -> tuple[Array, Array]:
        own = self.transport
        return steady_flow(
            self.reconstruction,
            own.conductance,
            own.velocity,
            FaceDetail(),
            logs,
            limited=True,
        )

    def _known_offset(self, logs: Array) -> Array:
        """What the first rates know of the steady velocity, and `_flow` does not.

        They may have been given the shapes of the faces, or a current that keeps π exactly. That
        holds as far as π is resolved, and has the slope of the log density `logs`.
        """
        own = self.transport
        i, j = self.cells.pairs.T
        pi = self._pi.logs
        ratios, velocity = self._flow(pi)
        forward, backward = own.transfer() / (ratios + TINY)
        is_known = np.minimum(pi[i], pi[j]) > self._pi.floor
        likeness = np.exp(-(((logs - pi)[j] - (logs - pi)[i]) ** 2)) * is_known
        resolved = 1.0 if own.resolved is None else own.resolved == 1
        return np.where(likeness * resolved > 0, (forward - backward - velocity) * likeness, 0.0)

    def carrying(self, guess: Array, last: LogDensity, step: int) -> Transport:
        if self._offset is None:
            self._offset = self._known_offset(guess)
        ratios, velocity = self._flow(guess)
        self._edge_factors = self._at_edges(guess)
        velocity = (velocity + self._offset) * self._edge_factors
        return with_steady_flow(self.transport, ratios, velocity, self._shares)

    def _at_edges(self, logs: Array) -> Array:
        """A flow takes out the density at a region's very edge, and not that at the face.

        Where diffusion takes it out instead, the exit's leak has put the edge in its place.
        """
        i, j = self.cells.pairs.T
        speed = np.abs(self.transport.velocity)
        by_flow = speed / (speed + _EDGE_PECLET * self.transport.conductance + TINY)
        exponents = np.clip(self._beyond * (logs[j] - logs[i]), -MOST_LOG_FACTOR, MOST_LOG_FACTOR)
        return np.exp(by_flow * exponents)

    def has_settled(self, masses: LogMasses, change: Array, weighted_change: float) -> bool:
        return weighted_change < TAIL_TOLERANCE
