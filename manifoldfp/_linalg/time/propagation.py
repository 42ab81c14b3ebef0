"""exp(tQ) applied to a vector, by shift-invert Krylov iteration.

The method is that of van den Eshof and Hochbruck, SIAM Journal on Scientific Computing 27 (2006).
Unlike SciPy's `expm_multiply`, its cost does not grow with the rate of the fastest cell.

Arnoldi's method on Z = (I − γQ)⁻¹ gives V, H and a remainder h v. The error of the answer is then
exactly h g(Q) v, for a scalar function g that H determines. Comparing successive answers would be
fooled where drift dominates, because they can agree on damping a wave that in truth travels on.
So g is maximised instead, over the parabola that holds the damped and rotating modes of Q.
"""

from collections.abc import Iterator
from math import comb, perm
from typing import Protocol

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import require_memory
from ..._runtime.ranks import ALONE, Ranks
from ..._runtime.types import Array
from ..arnoldi import Arnoldi
from ..interface import Factorization

_MOST_VECTORS = 48
_MOST_TIMES = 200  # in one window
_MOST_SHRINKAGE, _VANISHED = 1e-4, 1e-300  # in one window; and in all
_ROUNDING = 1e-15  # in the weights, before the squarings double it
# The (4, 5) Padé approximant of exp, which vanishes at infinity.
_ZEROS = np.roots([comb(4, k) / perm(9, k) for k in range(4, -1, -1)])
_POLES = np.roots([comb(5, k) / perm(9, k) * (-1) ** k for k in range(5, -1, -1)])


class Dynamics(Protocol):
    """What propagation needs of a `Solver`, and a chain that is shared among ranks has too."""

    @property
    def inflow(self) -> Array | None: ...

    def factor(self, shift: float) -> Factorization: ...

    def transport_rate(self, log_masses: Array) -> float: ...


class Propagator:
    """Moves masses forward in time, or (not `forward`) applies the backward equation.

    With `follow_decay`, the tolerance keeps up with a vector that shrinks, however far. Each of the
    `ranks` holds its own part of `volumes`, and of every vector.
    """

    def __init__(
        self,
        solver: Dynamics,
        volumes: Array,
        forward: bool,
        follow_decay: bool = False,
        ranks: Ranks = ALONE,
    ) -> None:
        require_memory(8.0 * len(volumes) * (_MOST_VECTORS + 8), "evolving", "use fewer cells")
        self._solver = solver
        self._forward = forward
        self._follow_decay = follow_decay
        self._ranks = ranks
        self._states = ranks.total(len(volumes))
        # In these units, pure diffusion is symmetric.
        mean_volume = ranks.total(volumes.sum()) / self._states
        self._units = np.sqrt(volumes / mean_volume) ** (1 if forward else -1)
        # An inflow comes from one more state, which keeps its mass and feeds the others.
        self._inflow = solver.inflow if forward else None
        self._feed = np.empty(0)
        if self._inflow is not None:
            self._units = np.r_[self._units, np.sqrt(self._states)]
        self._transport = solver.transport_rate(np.log(volumes))
        self._factor: Factorization | None = None
        self._gamma = 0.0
        self._longest = np.inf
        self.solves = 0
        self.most_solves = np.inf

    def run(self, x: Array, times: Array, tolerance: float) -> Iterator[Array]:
        """The vector at each of the rising `times`, to `tolerance` times its own size."""
        now, done, windows, failures = 0.0, 0, 0, 0
        while done < len(times):
            if times[done] <= now or (self._inflow is None and self._largest(x) < _VANISHED):
                yield x if times[done] <= now else np.zeros(len(x))
                done += 1
                continue
            if failures > 30 or self.solves > self.most_solves:
                raise ConvergenceError(
                    "evolve cannot reach the tolerance; raise it, or use method='implicit'"
                )
            # Choose a window of time that one basis can serve, and a γ to suit it.
            ahead = times[done : done + _MOST_TIMES] - now
            span = min(ahead[-1], max(20 * ahead[0], 4 * now), self._longest)
            outputs = ahead[ahead <= span]
            span = outputs[-1] if len(outputs) and outputs[-1] > span / 4 else span
            self._prepare(span / (10 if ahead[0] > span / 3 else 30))
            # The windows' shares of the tolerance sum to less than 1.
            share = tolerance * (0.2 / (windows + 1) ** 2 + 0.6 * span / times[-1])
            stops = np.union1d(outputs, span * np.arange(1, 9) / 8)
            basis, weights, good = self._window(
                self._with_feeder(x), stops, np.isin(stops, outputs), max(share, 1e-13)
            )
            if not good.any():
                self._longest, failures = span / 8, failures + 1
                continue
            # Go as far as the basis proved good for, and adapt the next window to that.
            last = np.flatnonzero(good)[-1]
            for k in np.searchsorted(stops, outputs[outputs <= stops[last]]):
                yield (weights[k] @ basis * self._units)[: len(x)]
                done += 1
            x = (weights[last] @ basis * self._units)[: len(x)]
            now = times[done - 1] if stops[last] in outputs else now + stops[last]
            windows, failures = windows + 1, 0
            if stops[last] < span:
                self._longest = stops[last]
            elif len(basis) < 0.8 * _MOST_VECTORS:
                self._longest *= 1.5 if len(basis) > 12 else 10

    def _prepare(self, gamma: float) -> None:
        gamma = max(gamma, 1e-300)
        if self._factor is None or not self._gamma / 2.5 < gamma < self._gamma * 2.5:
            self._factor = None  # frees its memory first
            self._factor, self._gamma = self._solver.factor(1 / gamma), gamma

    def _with_feeder(self, x: Array) -> Array:
        """The feeding state gets as much mass as it sends out in the time γ, for balance."""
        if self._inflow is None:
            return x
        assert self._factor is not None
        mass = np.abs(self._factor.solve(self._inflow, True)).sum() + 1e-300
        self._feed = self._inflow / mass
        return np.r_[x, mass]

    def _resolve(self, b: Array) -> Array:
        assert self._factor is not None
        if self._inflow is None:
            return self._factor.solve(b, self._forward)
        feeder = b[-1] * self._gamma
        return np.r_[self._factor.solve(b[:-1] + feeder * self._feed, True), feeder]

    def _largest(self, x: Array) -> float:
        return self._ranks.largest(np.abs(x).max())

    def _size(self, scaled: Array) -> float:
        """The norm that the tolerance is in: L¹ for masses, and the maximum for values."""
        values = scaled * self._units
        return self._ranks.total(np.abs(values).sum()) if self._forward else self._largest(values)

    def _window(
        self, x: Array, stops: Array, wanted: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """A basis, its weights at each stop, and the stops up to which all is accurate enough."""
        largest = self._largest(x)
        start = x / largest / self._units
        norm = np.sqrt(self._ranks.total(start @ start))
        allowed = tolerance * self._size(start) / norm
        scaled = stops / self._gamma

        def resolvent(rows: Array) -> Array:
            self.solves += 1
            return self._resolve(rows[0] * self._units) / (self._units * self._gamma)

        arnoldi = Arnoldi(resolvent, start[None], _MOST_VECTORS, self._ranks)
        while True:
            arnoldi.step()
            H = arnoldi.hessenberg[:-1]
            if not np.isfinite(H).all():
                raise ConvergenceError(
                    "the evolution has left the range of float64; use finer cells or more "
                    "diffusion, or scheme='sg'"
                )
            remainder = arnoldi.hessenberg[-1, -1]
            # Now and then, try the error at the last stop; and if that will do, at all of them.
            final = arnoldi.size == _MOST_VECTORS or remainder < _ROUNDING
            if final or arnoldi.size % 3 == 0:
                limit = allowed / (remainder * self._size(arnoldi.remainder[0]) + 1e-200)
                if final or self._estimate(H, scaled[-1:])[1][0] <= limit:
                    weights, errors = self._estimate(H, scaled)
                    good = errors <= limit
                    if final or (good[-1] and good[wanted].all()):
                        break
        if self._follow_decay:
            good &= np.linalg.norm(weights, axis=1) > _MOST_SHRINKAGE
        good &= np.cumsum(wanted & ~good) == 0
        return arnoldi.basis, weights * (norm * largest), good

    def _estimate(self, H: Array, times: Array) -> tuple[Array, Array]:
        """For times in units of γ: the answers' weights, and the largest |g|."""
        decay = np.geomspace(1e-7, 1e4, 220)
        # However slowly it decays, no mode of n states turns over n/π times faster than that.
        turning = np.sqrt(self._transport * self._gamma * decay)
        rates = -decay + 1j * np.minimum(turning, decay * self._states / np.pi)
        rates = np.r_[rates[::4].real, rates]
        turned = rates * (1 - 1e-3j)  # off the eigenvalues of H, but never so far that they grow
        rates = np.minimum(turned.real, rates.real / 2) + 1j * turned.imag
        with np.errstate(all="ignore"):  # an unstable H gives an infinite error, as it should
            exponents = times[-1] * (1 - 1 / np.linalg.eigvals(H).astype(complex))
            fastest = np.nanmax(np.abs(exponents[np.abs(exponents.real) < 40]), initial=40)
            squarings = int(min(np.log2(fastest) + 3, 24))
            try:
                weights = _exponentials(H, times, squarings)
            except np.linalg.LinAlgError:  # a Ritz value on a pole; the next basis will do
                return np.zeros((len(times), len(H))), np.full(len(times), np.inf)
            rows = _last_rows(H, 1 / (1 - rates))
            errors = np.abs(rows @ weights.T - rows[:, :1] * np.exp(np.outer(rates, times)))
            errors -= _ROUNDING * 2**squarings * np.linalg.norm(rows, axis=1, keepdims=True)
        return weights, np.nan_to_num(errors.max(axis=0), nan=np.inf)


def _last_rows(H: Array, shifts: Array) -> Array:
    """The last row of (H − z)⁻¹ for each z, by Hyman's recurrence for a Hessenberg matrix."""
    rows = np.zeros((len(H), len(shifts)), complex)
    rows[0] = 1.0
    for k in range(len(H)):
        rest = H[: k + 1, k] @ rows[: k + 1] - shifts * rows[k]
        if k + 1 < len(H):
            rows[k + 1] = -rest / H[k + 1, k]
            rows[: k + 2] /= np.maximum(np.abs(rows[k + 1]), 1.0)
    return (rows / rest).T


def _exponentials(H: Array, times: Array, squarings: int) -> Array:
    """The first column of exp(t (I − H⁻¹)), without inverting H, which may be all but singular."""
    step = (H - np.eye(len(H))) * (times[:, None, None] / 2**squarings)
    power = np.linalg.solve(H - step / _POLES[-1], H + 0j * step)
    for zero, pole in zip(_ZEROS, _POLES, strict=False):
        power = np.linalg.solve(H - step / pole, (H - step / zero) @ power)
    return np.linalg.matrix_power(power.real, 2**squarings)[:, :, 0]
