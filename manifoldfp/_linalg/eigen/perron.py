"""The slowest mode of a chain that loses mass: the masses of the survivors, and their rate.

The error of the rate is about |left|·|residual| / (left·right), which holds however far the matrix
is from normal. Both vectors are therefore found, and the rate is taken only if that is small.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs
from scipy.special import softmax

from ..._runtime.floats import LARGEST_EXPONENT, TINY
from ..._runtime.tasks import progress
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..chains.reversal import jump_rates, on_pattern
from ..interface import Factorization
from ..solvers import Solvers

_TOLERANCE = 1e-12  # on the change of a vector in one step, in L¹
_TRUSTED = 1e-8  # the error of the rate, as far as the solves allow it
_MOST_STEPS = 60
_STEPS_BEFORE_ARNOLDI = 8  # with a wide gap, inverse iteration has settled by then
_LEAST_FOR_ARNOLDI = 30  # states; ARPACK needs room for its basis
_MOST_RESTARTS = 40
_MOST_RESCALINGS = 300
_BRACKET = 1e-11  # of the rate, at which rescaling ends
_ROUNDING = 1e-15  # of the exit rates, and for each unit of the logs, in the bracket
_STEADY = 1e-8  # the change of the masses in a step, in L¹


def by_inverse_iteration(
    factor: Factorization, times: Array, free: Array, is_positive: bool
) -> tuple[Array, float] | None:
    """None if the result fails its test. `times` to absorption are a guess at the right vector."""
    unit = times.max()

    def dominant(start: Array, transposed: bool) -> tuple[Array, Array]:
        return _dominant(lambda x: factor.solve(x, transposed) / unit, start, factor, is_positive)

    left, left_image = dominant(1.0 * free, True)
    right, right_image = dominant(times, False)
    overlap = left @ right
    growth = left_image @ right / (overlap + TINY)
    errors = (
        np.abs(left_image - growth * left) @ np.abs(right),
        np.abs(left) @ np.abs(right_image - growth * right),
    )
    if not max(errors) < max(_TRUSTED, 100 * factor.error) * abs(growth * overlap):
        return None
    return left_image / left_image.sum(), float(1 / (growth * unit))


def _dominant(
    step: Callable[[Array], Array], x: Array, factor: Factorization, is_positive: bool
) -> tuple[Array, Array]:
    """The best vector that a few steps give, and its image."""
    image = x
    for count in range(_MOST_STEPS):
        if count == _STEPS_BEFORE_ARNOLDI and len(x) > _LEAST_FOR_ARNOLDI:
            operator = LinearOperator((len(x),) * 2, step, dtype=float)
            tolerance = max(_TOLERANCE / 10, factor.error)
            with suppress(ArpackError):
                vector = eigs(operator, 1, v0=image, tol=tolerance, maxiter=_MOST_RESTARTS)[1][:, 0]
                image = (vector / vector[np.abs(vector).argmax()]).real
                image = np.abs(image) if is_positive else image
        x = image / image.sum()
        image = step(x)
        if np.abs(image / image.sum() - x).sum() < _TOLERANCE + 10 * factor.error:
            break
    return x, image


def by_rescaling(
    chain: Chain, absorbing: Array, leak: Array, log_masses: Array
) -> tuple[Array, float] | None:
    """By Noda's iteration (Numerische Mathematik 17, 1971), on the logs of the right vector.

    Scaled by any positive vector, the chain has other rates, and loses mass at a rate that differs
    from state to state. The least and the largest of these bracket the answer (Collatz and
    Wielandt). Each step takes off the least, solves, and scales by the result.
    """
    scaled = _ScaledChain(chain, absorbing, leak)
    free = ~absorbing
    finite = np.maximum(log_masses, log_masses[np.isfinite(log_masses)].min())
    # Under detailed balance the second of these makes the matrix symmetric.
    logs = max(0 * finite, -finite / 2, key=lambda guess: scaled.losses(guess)[free].mean())
    solver = Solvers(chain).direct
    shares = 1.0 * free  # left times right
    masses = np.zeros(chain.size)
    with progress("finding the escape rate", None) as bar:
        for _ in range(_MOST_RESCALINGS):
            losses = scaled.losses(logs)
            least = losses[free].min()
            earlier, solver = solver, Solvers(scaled.chain(logs)).direct
            solver.adopt_plans(earlier)
            rates = np.maximum(chain.exit_rates + leak, solver.chain.exit_rates)
            rounding = _ROUNDING * (10 + np.abs(logs).max()) * rates.max()
            factor = solver.factor((losses - least) * free + rounding, absorbing)
            shares = factor.solve(shares + TINY, transposed=True)
            shares /= shares.sum()
            with np.errstate(divide="ignore"):
                before, masses = masses, softmax(np.log(shares) - logs)
            is_close = shares @ (losses - least) < _BRACKET * least + 10 * rounding
            if is_close and np.abs(masses - before).sum() < _STEADY:
                return masses, float(shares @ losses)
            change = np.log(factor.solve(1.0 * free), where=free, out=np.zeros(chain.size))
            logs = scaled.along(logs, (change - change[free].max()) * free)
            bar.update()
    return None


class _ScaledChain:
    """diag(exp(−logs)) Q diag(exp(logs)), on the states that are free."""

    def __init__(self, chain: Chain, absorbing: Array, leak: Array) -> None:
        self._chain = chain
        self._free = ~absorbing
        pattern = chain.pattern
        is_between_free = self._free[pattern.rows] & self._free[pattern.indices]
        self._rates = jump_rates(pattern) * is_between_free
        self._exit_rates = chain.exit_rates + leak

    def _scaled_rates(self, logs: Array) -> Array:
        pattern = self._chain.pattern
        rises = np.minimum(logs[pattern.indices] - logs[pattern.rows], LARGEST_EXPONENT / 2)
        return self._rates * np.exp(rises)

    def losses(self, logs: Array) -> Array:
        kept = np.bincount(self._chain.pattern.rows, self._scaled_rates(logs), len(logs))
        return self._exit_rates - kept

    def chain(self, logs: Array) -> Chain:
        jumps = on_pattern(self._chain.pattern, self._scaled_rates(logs))
        rates = sparse.csr_array(jumps - sparse.diags_array(jumps.sum(axis=1)))
        return Chain(rates, self._chain.coordinates, self._chain.dim)

    def along(self, logs: Array, change: Array) -> Array:
        """The step, doubled for as long as that raises the lower bound, which is concave."""
        best = self.losses(logs + change)[self._free].min()
        while (bound := self.losses(logs + 2 * change)[self._free].min()) > best:
            best = bound
            change = 2 * change
        return logs + change
