"""scheme="high" for a question that lives where π does not.

Both stages are right for densities that look like the one that the rates are balanced on. A walk to
a far target, or from a far start, does not look like π. So for such a question the rates are
balanced anew, on its occupation density: the steady state of walkers that are taken out by the
question's exits, or after its time, and are put back all over the domain.

That density has no empty tails. And it is a positive w that the chain, with the exits, does not
increase, which is what the second stage needs to be stable.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import numpy as np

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
_KEPT = 4  # the latest rates that a process remembers: those of all eras of one question

# The ends of the first eras, in crossing times. They are fixed, so that no frame depends on which
# others are asked for.
_TIME_SCALES = 0.3, 9.0, 270.0
_RELAXED = 10.0  # times the time in which an even density tends to π: from then on, π is the one


class Era(NamedTuple):
    process: Process
    start: float
    end: float


def until_absorbed(process: Process, inside: Array, leak: Array) -> Process:
    """The process for a question that ends in the cells `inside`, or by the `leak`."""
    if not needs_occupations(process):
        return process
    lost = ~can_reach(process.chain, inside | (leak > 0))
    return _balanced(process, inside | lost, leak, 0.0)


def eras(process: Process, inside: Array | None = None, leak: Array | None = None) -> Iterator[Era]:
    """The processes that carry a density from any start, one after another.

    The first ones bring it in from the tails. The last is that of the questions about all time.
    """
    inside = process.chain.mask(inside)
    leak = np.zeros(len(process)) if leak is None else leak
    if not needs_occupations(process):
        yield Era(process, 0.0, np.inf)
        return
    is_closed = not (inside.any() or leak.any())
    has_exits = can_reach(process.chain, inside | (leak > 0)).all()
    start = 0.0
    for scale in _crossing_time(process) * np.array(_TIME_SCALES):
        if not np.isfinite(scale):
            break
        lasting = process.remembered(
            ("lasting", _key(inside, leak, scale)),
            partial(_lasting_time, process, inside, leak, scale),
        )
        end = min(scale, _RELAXED * lasting) if is_closed else scale
        if end <= start or (has_exits and lasting < scale):
            break
        yield Era(_balanced(process, inside, leak, 1 / scale), start, end)
        start = end
        if end < scale:
            break
    yield Era(until_absorbed(process, inside, leak) if has_exits else process, start, np.inf)


def era_of(
    time: float, process: Process, inside: Array | None = None, leak: Array | None = None
) -> Era:
    return next(era for era in eras(process, inside, leak) if time <= era.end)


def at_one_moment(
    process: Process, duration: float, inside: Array | None = None, leak: Array | None = None
) -> Process:
    """For rates that keep changing over this `duration`, and so must be balanced quickly."""
    if not needs_occupations(process):
        return process
    leak = np.zeros(len(process)) if leak is None else leak
    occupation = _Occupation(process, process.chain.mask(inside), leak, 1 / (duration + TINY))
    return occupation.process(steps=1)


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


def _lasting_time(process: Process, inside: Array, leak: Array, scale: float) -> float:
    """About how long an even density takes to leave; or, with no exit, to become π."""
    start = process.cells.volumes / process.cells.volumes.sum() * ~inside
    limit = 0.0 if inside.any() or leak.any() else np.exp(process.limit().values)
    later = process.solvers.named("auto").solve(start / scale, leak + 1 / scale, inside, True)
    left = np.abs(later - limit).sum() / (np.abs(start - limit).sum() + TAIL_TOLERANCE)
    return scale * left / max(1 - left, TINY)


def _key(inside: Array, leak: Array, number: float) -> tuple[bytes, float]:
    return sha256(inside.tobytes() + leak.tobytes()).digest(), number


def _balanced(process: Process, inside: Array, leak: Array, decay: float) -> Process:
    recent: dict[Hashable, Process] = process.remembered("occupations", dict)
    if (key := _key(inside, leak, decay)) not in recent:
        if len(recent) == _KEPT:
            del recent[next(iter(recent))]
        occupation = _Occupation(process, inside, leak, decay)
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

    def __init__(self, first: Process, inside: Array, leak: Array, decay: float) -> None:
        super().__init__(first)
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
            arrivals = np.where(inside, source + masses @ process.rates, 0.0)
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
        return with_steady_flow(self.transport, ratios, velocity + self._offset, self._shares)

    def has_settled(self, masses: LogMasses, change: Array, weighted_change: float) -> bool:
        return weighted_change < TAIL_TOLERANCE
