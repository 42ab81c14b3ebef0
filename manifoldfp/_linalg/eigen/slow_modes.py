"""Finding all the eigenvalues of largest real part.

Shift-invert iteration finds those nearest to a real shift, and may miss copies of a repeated one.
So what it has found is deflated and it is asked again, until nothing nearer is left. That settles a
disc. A mode that decays slowly but rotates fast lies outside it: either a bound on the rotation
rules that out, or exp(τQ), for which slow is large, is searched too. SciPy's `eigs` does each
search, but alone it promises neither.
"""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..chains.classes import typical_states
from ..interface import UnresolvedError
from .exponential import Exponential, TooCostlyError
from .resolvent import Resolvent
from .subspaces import (
    LEAST_RATE,
    NARROW,
    ROUGH,
    WIDE,
    PackedError,
    Subspace,
    eigenpairs,
    rate_out_of_range,
    untrustworthy,
)

_DENSE_BELOW = 200  # states, for which LAPACK on the whole resolvent is the quicker
_DENSE_IF_ROTATING = 600  # and quicker than a search for modes that rotate fast
_DENSE_IF_PACKED = 2500  # and for which it is affordable, where iteration cannot part the rates
_TOLERANCE = 1e-12  # on the eigenvalues of the resolvent
_SPARE = 3  # eigenvalues sought beyond those wanted, so that no complex pair is split
_SAME_RATE = 1e-6  # rates so close are one cluster, which is never split
_NO_GROWTH = 1e-6  # of the shift: a positive real part below it is noise

# The first shift. The last rate sought must lie within these multiples of it, or θ is too near to 1
# or to 0 to give that rate precisely. An iterative solver is noisier, and needs a nearer shift.
_NEAREST_RATE = 1e-3
_FURTHEST_RATE = 1e4
_FURTHEST_RATE_IF_NOISY = 100.0
_BELOW_DIFFUSION = 0.05  # the usual shift, beside the slowest rate of plain diffusion
_LEAST_DIFFUSION_RATE = 1e-9  # beside the typical exit rate
_METASTABLE = 1e-4  # an escape rate this far below that of diffusion is tried as the shift
_LOST_IN_NOISE = 1e7  # times the shift: a rate that an iterative solver cannot see
_MOST_SHIFTS = 40
_SHIFT_AFTER_FAILURE = 1e-6  # many slow modes look alike from far away, so it moves much nearer
_FAR_FROM_THE_SHIFT = 0.5  # but if no θ is above this, they are close together wherever it lies
_LOWEST_SHIFT = 1e-24  # beside the first, at which such failures are final
_SHIFT_MOVES = 1e-12, 1e8  # the most by which it falls or rises at once

# The proof that nothing slower was missed.
_BOUND_TOLERANCE = 1e-3  # for the rates of the symmetric part, which are then lowered by twice that
_COMPETING_RATES = 1.2  # times the last: these found rates enter Ky Fan's sum
_KY_FAN_MARGIN = 0.95  # since the symmetric part is that of a slightly different scheme
_INVISIBLE = 1e-8  # a θ so small says nothing of its rate
_WIDEST_DISC = 2.5  # times the settled radius; beyond it, exp(τQ) is the cheaper search
_ROTATING_TOLERANCE = 1e-10
_MOST_ROTATING_AT_ONCE = 8


class Modes(NamedTuple):
    values: Array
    vectors: Array  # times exp(`log_scale`)
    complete: bool  # no slower mode can have been missed
    log_scale: Array

    def leading(self, count: int) -> "Modes":
        """The `count` slowest, in order; and more, where that would split a cluster."""
        real = self.values.real
        order = np.lexsort((-self.values.imag, -real))
        kept = order[real[order] >= real[order[count - 1]] * (1 + _SAME_RATE)]
        return self._replace(values=self.values[kept], vectors=self.vectors[:, kept])


def slow_modes(
    resolvent: Resolvent,
    null: Array,
    count: int,
    dim: int,
    transport: float,
    symmetric_rates: Callable[[int], Array] | None = None,
) -> Modes:
    """At least `count` of them.

    `transport` bounds |Im λ|²/|Re λ|. `symmetric_rates` gives the slowest rates of the operator's
    symmetric part, or lower ones, and is worth giving where solves are costly.
    """
    chain = resolvent.chain
    null = null * resolvent.scale[:, None]
    space = None
    complete = True
    if chain.size > max(_DENSE_BELOW, 4 * count + 40):
        try:
            space = _first_guess(resolvent, null, count, dim)
            _require_decay(resolvent, space.eigenvalues(), _NO_GROWTH * resolvent.shift)
            has_no_room = symmetric_rates and _no_room_left(space, count, symmetric_rates)
            if not (has_no_room or _settle_disc(space, count, transport)):
                if _can_be_dense(resolvent, _DENSE_IF_ROTATING):
                    space = None
                else:
                    complete = _search_rotating(space, count)
        except PackedError:
            if not _can_be_dense(resolvent, _DENSE_IF_PACKED):
                raise
            space = None
    if space is None:
        resolvent = resolvent.exact()
        resolvent.at(chain.exit_rates.max())
        space = Subspace(resolvent, np.eye(chain.size))
    values, vectors = eigenpairs(resolvent, space.basis, space.block, null)
    modes = Modes(values, vectors, complete, resolvent.log_scale)
    if len(values) < count or not np.isfinite(modes.leading(count).values).all():
        raise UnresolvedError("some of these rates are lost beside the slower ones; ask for fewer")
    _require_decay(resolvent, values, 0.0)
    return modes.leading(count)


def _can_be_dense(resolvent: Resolvent, most: int) -> bool:
    return resolvent.chain.size <= most and resolvent.solver.is_markov


def _require_decay(resolvent: Resolvent, values: Array, noise: float) -> None:
    if values.real.max() <= noise:
        return
    if resolvent.solver.is_markov:  # which has no such mode
        raise UnresolvedError(
            "the eigenvalues are lost in rounding, as one came out positive; use solver='direct', "
            "or more diffusion"
        )
    raise ConvergenceError(
        "under scheme='high' a mode grows, so the cells are too coarse for this flow; use "
        "finer cells or more diffusion, or scheme='sg'"
    )


def _last_rate(space: Subspace, count: int) -> float:
    """The decay rate of the `count`-th slowest mode found; infinite if there are fewer."""
    rates = space.eigenvalues()
    return float(-rates[count - 1].real) if len(rates) >= count else np.inf


def _usual_shift(chain: Chain, dim: int) -> float:
    """Somewhat below the slowest rate of plain diffusion."""
    typical = np.median(chain.exit_rates[chain.exit_rates > 0])
    return float(
        _BELOW_DIFFUSION * typical * max(chain.size ** (-2 / max(dim, 1)), _LEAST_DIFFUSION_RATE)
    )


def least_rates(resolvent: Resolvent, count: int, dim: int) -> Array:
    """Rough lower bounds on the slowest rates of a reversible chain, by the min-max principle."""
    resolvent.at(_usual_shift(resolvent.chain, dim) / _BELOW_DIFFUSION)
    space = Subspace(resolvent, np.empty((resolvent.chain.size, 0)))
    thetas = np.empty(count)
    for k in range(count):
        (thetas[k],), vector = space.largest_outside(1, _BOUND_TOLERANCE)
        space.add(vector)
    return np.maximum(-resolvent.rates((1 + 2 * _BOUND_TOLERANCE) * thetas), 0.0)


def _rate_of_escape(resolvent: Resolvent) -> float:
    """From the deepest trap to a typical state. Under a high barrier, that is the slowest rate."""
    chain = resolvent.chain
    roots = chain.mask(typical_states(chain.pattern, chain.classes))
    times = resolvent.solver.accumulated(roots, np.ones((chain.size, 1))).values
    return max(1 / float(times.max()), 1e10 * LEAST_RATE)


def _first_guess(resolvent: Resolvent, null: Array, count: int, dim: int) -> Subspace:
    """A subspace, with a shift that is neither far above nor very far below the last rate."""
    shift = first = _usual_shift(resolvent.chain, dim)
    furthest = _FURTHEST_RATE
    if resolvent.is_costly:
        furthest = _FURTHEST_RATE_IF_NOISY
        first /= _BELOW_DIFFUSION
        escape_rate = _rate_of_escape(resolvent)
        shift = escape_rate if escape_rate < _METASTABLE * first else first
    width = NARROW
    for _ in range(_MOST_SHIFTS):
        resolvent.at(shift)
        space = Subspace(resolvent, null, width)
        wanted = count - len(space) + (1 if resolvent.symmetric else _SPARE)
        try:
            space.grow(wanted, _TOLERANCE)
        except ConvergenceError as error:
            if isinstance(error, PackedError) and space.next_largest() < _FAR_FROM_THE_SHIFT:
                if width == WIDE or _can_be_dense(resolvent, _DENSE_IF_PACKED):
                    raise
                width = WIDE
            elif shift < _LOWEST_SHIFT * first:
                raise
            else:
                shift *= _SHIFT_AFTER_FAILURE
            continue
        last = np.sort(np.abs(space.eigenvalues()))[:count][-1]
        if resolvent.is_costly and (len(space) < count or last > _LOST_IN_NOISE * shift):
            shift = max(first, furthest * shift)  # not so many modes are slow
            continue
        if _NEAREST_RATE * shift < last < furthest * shift:
            return space
        shift = float(np.clip(last / 10, _SHIFT_MOVES[0] * shift, _SHIFT_MOVES[1] * shift))
        if shift < LEAST_RATE:
            raise rate_out_of_range()
    raise untrustworthy()


def _no_room_left(space: Subspace, count: int, symmetric_rates: Callable[[int], Array]) -> bool:
    """By Ky Fan's theorem, any k rates add up to no less than the k slowest symmetric ones."""
    rates = -space.eigenvalues().real
    if len(rates) < count:
        return False
    found = rates[rates < _COMPETING_RATES * rates[count - 1]]
    least_sum = _KY_FAN_MARGIN * symmetric_rates(len(found) + 1).sum()
    return bool(least_sum > found.sum() + rates[count - 1])


def _settle_disc(space: Subspace, count: int, transport: float) -> bool:
    """Find every eigenvalue near the shift, and say whether none further off can be as slow."""
    resolvent = space.resolvent
    batch = 1
    while len(space) + batch < len(space.basis) - 20:  # ARPACK needs that much room
        next_theta = space.next_largest()
        # No eigenvalue is left within the radius; and all that are slow lie within the needed one.
        radius = resolvent.shift / ((1 + 2 * ROUGH) * next_theta + TINY)
        rate = _last_rate(space, count)
        needed = np.sqrt((resolvent.shift + rate) ** 2 + transport * rate)
        if radius > needed:
            return True
        if next_theta < _INVISIBLE and np.isfinite(needed) and _is_empty_from_afar(space, needed):
            return True
        only_rotating_are_left = radius > resolvent.shift + rate
        is_too_wide = needed > _WIDEST_DISC * radius or len(space) > 3 * count + 20
        if only_rotating_are_left and is_too_wide:
            return False
        thetas, vectors = space.largest_outside(batch + _SPARE, _TOLERANCE)
        known = len(space)
        space.add(vectors)
        if len(space) == known:
            break
        batch = min(2 * batch, count)
        if resolvent.shift / np.abs(thetas).max() >= needed * (1 - 1e3 * _TOLERANCE):
            return True
    return False


def _is_empty_from_afar(space: Subspace, radius: float) -> bool:
    """Whether nothing is left within `radius`, seen from a shift at which that is no noise."""
    probe = copy(space)
    probe.resolvent = copy(space.resolvent)
    probe.resolvent.at(10 * radius)
    thetas, _ = probe.largest_outside(1, ROUGH)
    return bool(np.abs(thetas).max() < 0.5)  # one within the radius would have θ > 0.9


def _search_rotating(space: Subspace, count: int) -> bool:
    """Add the slow modes that rotate fast. False if the search had to be given up."""
    lifetimes = 2 if space.resolvent.solver.is_markov else 0.5  # of the last mode, in the time τ
    try:
        exponential = Exponential(space.resolvent, lifetimes / _last_rate(space, count))
        for _ in range(count):
            last_modulus = np.exp(-exponential.time * _last_rate(space, count))
            values, _ = space.largest_outside(1, ROUGH, exponential)
            if np.abs(values).max() < (1 - 3 * ROUGH) * last_modulus:
                return True
            batch = min(count, _MOST_ROTATING_AT_ONCE)
            values, vectors = space.largest_outside(batch, _ROTATING_TOLERANCE, exponential)
            space.add(vectors[:, np.abs(values) > last_modulus / 10])
            if np.abs(values).max() < last_modulus * (1 + 1e3 * _ROTATING_TOLERANCE):
                return True
    except (TooCostlyError, ConvergenceError):
        pass
    return False
