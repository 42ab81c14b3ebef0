"""The slowest timescale in the tail of an autocorrelation.

Noise, inertia and fast hidden motions change how high the tail starts, but not how fast it falls.
Short lags tell that most precisely, and are the most disturbed. So every choice of the first lag
to use is weighed by how well one exponential, or two, explains all the lags from there on. The
result is the posterior over those choices (Jay and Neil, Phys. Rev. D 103 (2021) 114502).
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.types import Array
from .correlations import (
    BLOCKS,
    Windows,
    jackknife_error,
    longest_lag_of,
    starts_for,
    windows_of,
    without_ringing,
)

# The prior, chosen on double wells with memory. Leaving a window out costs this log-likelihood.
_DROPPED = 2.5
_SECOND_MODE = 0.12  # the probability that a faster exponential reaches into the windows
_SPEEDS = np.geomspace(2, 50, 10)  # of that exponential, over the slowest
# The slowest one's share of their sum. It exceeds 1 with inertia, or from a start off equilibrium.
_SHARES = np.r_[np.linspace(0.25, 0.9, 10), 0.95, 0.98, 0.99, 0.995, 1.005, 1.01, 1.02, 1.05]
_TIMES = np.geomspace(1 / 100, 1000, 400)  # over the longest lag
# No tail starts far above 1, so a correlation that lasts rules out a quick decay.
_HIGHEST_START, _NOISE_OF_HEIGHT = 1.5, 0.25
_MISFIT = 0.01  # of each window's rate: no tail is exactly two exponentials
_MANY_PASSAGES = 100
_AS_PRECISE = 2.0  # times the least error, which tends to go with a rate that is low by chance
_UNBOUNDED = 30.0  # times the longest lag; a slower decay cannot be told from none

_MOST_STARTS = 100_000  # that choose a combination
_BEYOND_CHANCE = 3.0  # times the correlation that the best of unrelated functions would have
_ALIKE = 0.98  # the correlation between two combinations that have the same tail
ONE_SIGMA_BELOW = 0.16


class Decay(NamedTuple):
    """Times are in frames."""

    times: Array
    cumulative: Array  # the posterior probability of a timescale up to each of `times`
    windows: Windows

    @property
    def timescale(self) -> float:
        return float(np.exp(np.interp(0.5, self.cumulative, np.log(self.times))))

    @property
    def reach(self) -> int:
        """The longest lag that was used."""
        return int(self.windows.ends[-1])

    def bound(self, probability: float) -> float:
        """The quantile; infinite where the frames show no decay."""
        time = float(np.exp(np.interp(probability, self.cumulative, np.log(self.times))))
        return time if time < _UNBOUNDED * self.reach or probability < 0.5 else np.inf

    @property
    def onset(self) -> int:
        """The lag from which the correlation falls with this timescale alone."""
        windows = self.windows
        expected = -np.expm1(-(windows.ends - windows.starts) / self.timescale)
        allowed = 2.5 * jackknife_error(windows.losses) + 0.1 * expected
        quicker = windows.losses[:, 0] - expected > allowed
        return int(windows.ends[quicker].max(initial=0))

    def in_steps_of(self, stride: int) -> "Decay":
        """For a signal that had only every so many frames."""
        lags = (stride * lag for lag in self.windows[:3])
        windows = Windows._make([*lags, *self.windows[3:]])
        return Decay(stride * self.times, self.cumulative, windows)


def decay_of(signal: Array, lengths: Array) -> Decay | None:
    """None if even neighbouring frames are unrelated. `lengths` are those of the runs."""
    windows = windows_of(signal, lengths)
    if not len(windows.ends):
        return None
    if (envelope := without_ringing(signal, lengths, int(windows.ends[-1]))) is not None:
        return decay_of(*envelope)
    spans, times = windows.ends - windows.starts, _TIMES * windows.ends[-1]
    early, late = (_mixtures(times, lags, windows) for lags in (windows.starts, windows.ends))
    expected = 1 - late / early
    rates, expected = windows.losses / spans[:, None], expected / spans
    one_passage = _rate_of_one_passage(signal)
    scores = np.array(
        [
            _log_likelihoods(rates[first:], expected[..., first:], one_passage) - _DROPPED * first
            for first in range(len(spans))
        ]
    )
    excess = np.log(windows.correlations / (_HIGHEST_START * early[:, 0])).max(axis=1)
    scores -= (np.maximum(excess, 0)[:, None] / _NOISE_OF_HEIGHT) ** 2 / 2
    mixtures = len(_SPEEDS) * len(_SHARES)
    prior = np.r_[1 - _SECOND_MODE, np.full(mixtures, _SECOND_MODE / mixtures)]
    posterior = np.exp(scores - scores.max()).sum(axis=0) @ prior
    posterior /= np.sqrt(times)  # Jeffreys' prior for the rate of rare events
    return Decay(times, (np.cumsum(posterior) - posterior / 2) / posterior.sum(), windows)


def _rate_of_one_passage(signal: Array) -> float:
    """Between two states there are 2p(1 − p) passages in a timescale, and the kurtosis gives p."""
    squares = np.abs(signal - signal.mean()) ** 2
    return float((squares @ squares / squares.sum() ** 2 + 3 / len(signal)) / 2)


def _mixtures(times: Array, lags: Array, windows: Windows) -> Array:
    """(times, mixtures, windows): the averaged signal's covariance. The first mixture is pure."""

    def exponential(time: Array) -> Array:
        averaging = np.expm1(-windows.widths / time) / np.expm1(-1 / time) / windows.widths
        return np.asarray(np.exp(-(lags - windows.widths + 1) / time) * averaging**2)

    slow = exponential(times[:, None, None, None])
    fast = exponential(times[:, None, None, None] / _SPEEDS[:, None, None])
    mixed = _SHARES[:, None] * slow + (1 - _SHARES[:, None]) * fast
    return np.concatenate([slow[:, 0], mixed.reshape(len(times), -1, len(lags))], axis=1) + 1e-300


def _log_likelihoods(rates: Array, expected: Array, one_passage: float) -> Array:
    """Of the most precise rate, and the changes from each rate to the next."""
    contrasts = np.diff(np.eye(len(rates)), axis=0)
    errors = jackknife_error(rates)
    anchor = np.argmax(errors <= _AS_PRECISE * errors.min())
    contrasts = np.vstack([np.eye(len(rates))[anchor], contrasts])
    seen = contrasts @ rates
    covariance = np.atleast_2d(np.cov(seen[:, 1:], bias=True)) * (BLOCKS - 1)
    covariance *= (BLOCKS - 1) / (BLOCKS - len(rates) - 2)  # Hartlap's, for an unbiased inverse
    # From few passages, how that rate goes with the changes is too noisy to correct it by.
    passages = rates[anchor, 0] / one_passage
    trust = passages**2 / (passages**2 + _MANY_PASSAGES**2)
    covariance[0, 1:] *= trust
    covariance[1:, 0] *= trust
    misfits = _MISFIT * np.r_[rates[anchor, 0], rates[1:, 0]]
    covariance += np.diag(misfits**2 + 1e-6 * covariance.diagonal() + 1e-24)
    covariance[0, 0] += one_passage**2  # or a state that was never left would be certain to last
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    residuals = expected @ (whitening @ contrasts).T - whitening @ seen[:, 0]
    return np.asarray(-np.einsum("tmw,tmw->tm", residuals, residuals) / 2)


def slowest_combination(
    functions: Array, lengths: Array, balanced: bool = True, rotating: bool = False
) -> tuple[Array, Decay] | None:
    """Of these (frames, k) functions: the weights of the one that is surest to be slow; its decay.

    The candidates are the leading eigenfunctions at the lags 1, 4, 16, …; complex if `rotating`.
    Only for runs at equilibrium, which are `balanced`, may each step count in both directions.
    """
    candidates: list[Array] = []
    lag, longest = 1, longest_lag_of(lengths)
    while 2 * lag <= longest:
        starts = starts_for(lengths, lag)
        starts = starts[:: 1 + len(starts) // _MOST_STARTS]
        before = functions[starts] - functions[starts].mean(axis=0)
        covariance, lagged = before.T @ before, before.T @ functions[starts + lag]
        lagged = (lagged + lagged.T) / 2 if balanced else lagged
        values, vectors = np.linalg.eig(np.linalg.pinv(covariance, 1e-9, hermitian=True) @ lagged)
        sizes = np.abs(values) if rotating else values.real
        chance = np.sqrt(functions.shape[1] * lag / len(functions))
        if sizes.max() < _BEYOND_CHANCE * chance and candidates:
            break
        weights = vectors[:, sizes.argmax()]
        weights = weights if values[sizes.argmax()].imag and rotating else weights.real
        weights = weights / np.sqrt(np.vdot(weights, covariance @ weights).real)
        if all(_correlation(weights, other, covariance) < _ALIKE for other in candidates):
            candidates.append(weights)
        lag *= 4
    decays = [(weights, decay_of(functions @ weights, lengths)) for weights in candidates]
    found = [(weights, decay) for weights, decay in decays if decay is not None]
    return max(found, key=lambda pair: pair[1].bound(ONE_SIGMA_BELOW), default=None)


def _correlation(a: Array, b: Array, covariance: Array) -> float:
    sizes = np.vdot(a, covariance @ a).real * np.vdot(b, covariance @ b).real
    return float(max(abs(a @ covariance @ b), abs(np.vdot(a, covariance @ b))) / np.sqrt(sizes))
