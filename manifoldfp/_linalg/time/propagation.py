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

import numpy as np

from ..._runtime.errors import ConvergenceError
from ..._runtime.memory import require_memory
from ..._runtime.types import Array
from ..interface import Factorization, Solver
from ..orthonormal import orthonormalize

_MOST_VECTORS = 48
_MOST_TIMES = 200  # in one window
_MOST_SHRINKAGE, _VANISHED = 1e-4, 1e-300  # in one window; and in all
_ROUNDING = 1e-15  # in the weights, before the squarings double it
# The (4, 5) Padé approximant of exp, which vanishes at infinity.
_ZEROS = np.roots([comb(4, k) / perm(9, k) for k in range(4, -1, -1)])
_POLES = np.roots([comb(5, k) / perm(9, k) * (-1) ** k for k in range(5, -1, -1)])


class Propagator:
    """Moves masses forward in time, or (not `forward`) applies the backward equation.

    With `follow_decay`, the tolerance keeps up with a vector that shrinks, however far.
    """

    def __init__(
        self,
        solver: Solver,
        volumes: Array,
        forward: bool,
        follow_decay: bool = False,
    ) -> None:
        chain = solver.chain
        require_memory(8.0 * chain.size * (_MOST_VECTORS + 8), "evolving", "use fewer cells")
        self._solver, self._forward, self._follow_decay = solver, forward, follow_decay
        # In these units, pure diffusion is symmetric.
        self._units = np.sqrt(volumes / volumes.mean()) ** (1 if forward else -1)
        # An inflow comes from one more state, which keeps its mass and feeds the others.
        self._inflow, self._feed = solver.inflow if forward else None, np.empty(0)
        if self._inflow is not None:
            self._units = np.r_[self._units, np.sqrt(chain.size)]
        self._transport = solver.transport_rate(np.log(volumes))
        self._factor: Factorization | None = None
        self._gamma, self._longest, self.solves, self.most_solves = 0.0, np.inf, 0, np.inf

    def run(self, x: Array, times: Array, tolerance: float) -> Iterator[Array]:
        """The vector at each of the rising `times`, to `tolerance` times its own size."""
        now, done, windows, failures = 0.0, 0, 0, 0
        while done < len(times):
            if times[done] <= now or (self._inflow is None and np.abs(x).max() < _VANISHED):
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

    def _size(self, scaled: Array) -> float:
        values = np.abs(scaled * self._units)
        return float(values.sum() if self._forward else values.max())

    def _window(
        self, x: Array, stops: Array, wanted: Array, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """A basis, its weights at each stop, and the stops up to which all is accurate enough."""
        basis, H = np.empty((_MOST_VECTORS + 1, len(x))), np.zeros((_MOST_VECTORS + 1,) * 2)
        largest = np.abs(x).max()
        basis[0] = x / largest / self._units
        norm = np.linalg.norm(basis[0])
        basis[0] /= norm
        allowed, scaled = tolerance * self._size(basis[0]), stops / self._gamma
        for m in range(1, _MOST_VECTORS + 1):
            # One step of Arnoldi's method.
            image = self._resolve(basis[m - 1] * self._units)
            basis[m] = image / (self._units * self._gamma)
            self.solves += 1
            column = orthonormalize(basis[: m + 1], m)[:, 0]
            H[: len(column), m - 1] = column
            # Now and then, try the error at the last stop; and if that will do, at all of them.
            final = m == _MOST_VECTORS or H[m, m - 1] < 1e-15
            if final or m % 3 == 0:
                limit = allowed / (H[m, m - 1] * self._size(basis[m]) + 1e-200)
                if final or self._estimate(H[:m, :m], scaled[-1:])[1][0] <= limit:
                    weights, errors = self._estimate(H[:m, :m], scaled)
                    good = errors <= limit
                    if final or (good[-1] and good[wanted].all()):
                        break
        if self._follow_decay:
            good &= np.linalg.norm(weights, axis=1) > _MOST_SHRINKAGE
        good &= np.cumsum(wanted & ~good) == 0
        return basis[:m], weights * (norm * largest), good

    def _estimate(self, H: Array, times: Array) -> tuple[Array, Array]:
        """For times in units of γ: the answers' weights, and the largest |g|."""
        decay = np.geomspace(1e-7, 1e4, 220)
        # However slowly it decays, no mode of n states turns over n/π times faster than that.
        turning = np.sqrt(self._transport * self._gamma * decay)
        rates = -decay + 1j * np.minimum(turning, decay * self._solver.chain.size / np.pi)
        rates = np.r_[rates[::4].real, rates]
        turned = rates * (1 - 1e-3j)  # off the eigenvalues of H, but never so far that they grow
        rates = np.minimum(turned.real, rates.real / 2) + 1j * turned.imag
        with np.errstate(all="ignore"):  # an unstable H gives an infinite error, as it should
            exponents = times[-1] * (1 - 1 / np.linalg.eigvals(H).astype(complex))
            fastest = np.abs(exponents[np.abs(exponents.real) < 40]).max(initial=40)
            squarings = min(int(np.log2(fastest)) + 3, 24)
            weights, rows = _exponentials(H, times, squarings), _last_rows(H, 1 / (1 - rates))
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
