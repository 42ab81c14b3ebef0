"""How observables fluctuate in the steady state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._assembly.generator import Generator, process_of
from .._geometry.fields import Field, at_cells
from .._linalg.poisson import Poisson
from .._linalg.solvers import SolverName
from .._linalg.time.frequencies import real_responses
from .._linalg.time.propagation import Propagator
from .._runtime.checks import finite_array
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Amount, Profile, stationary_profiles
from .asking.question import Back, Discrepancy, Question, ratio_error
from .asking.recut import Recut
from .asking.smearing import FULL_BALANCING, Suspicion, may_smear
from .timeline import checked_tolerance

_ROUGH_TOLERANCE = 1e-4  # for a comparison
_FADED = 0.1  # of the covariance's bound: smaller values are compared with that
_FAINT = 1e-4  # of the spectrum's largest value: fainter ones are not compared
_CONSTANT = 1e-14  # of an observable's size: what centring leaves of a constant


def correlation(
    q: Generator,
    f: Field,
    times: ArrayLike,
    g: Field | None = None,
    *,
    tolerance: float = 1e-9,
    solver: SolverName = "auto",
) -> Array:
    """The covariance C(t) of f(X₀) and g(X_t) in the steady state.

    Parameters
    ----------
    q : Generator
        The process.
    f : field
        The observable at time 0.
    times : array
        Of any shape, and of either sign.
    g : field, optional
        The observable at time t; by default `f`.
    tolerance : float
        On the error, relative to the ranges of the observables.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    array
        With the shape of `times`. The means are taken off, so it tends to 0.

    See Also
    --------
    power_spectrum : Its Fourier transform.

    Examples
    --------
    In the well U = x²/2 it is exp(−t):

    >>> line = mfp.tessellate_grid([(-6, 6)], 200)
    >>> x = line.points[:, 0]
    >>> mfp.correlation(mfp.assemble(line, potential=x**2 / 2), x, [0, np.log(2)]).round(3)
    array([1. , 0.5])
    """
    lags = _checked(q, times, "times")
    distinct, places = np.unique(lags, return_inverse=True)
    question = Correlation(process_of(q), solver, f, checked_tolerance(tolerance), distinct, g)
    return ask(question)[places].reshape(lags.shape)[()]


def power_spectrum(
    q: Generator,
    f: Field,
    frequencies: ArrayLike,
    *,
    tolerance: float = 1e-7,
    solver: SolverName = "auto",
) -> Array:
    """S(ω) = ∫ C(t) e^(−iωt) dt over all t, where C is the steady autocovariance of `f`.

    S(0) is the asymptotic variance: a mean of f over a long time T has the variance S(0)/T.

    Parameters
    ----------
    q : Generator
        The process.
    f : field
        The observable.
    frequencies : array
        Angular ones, of any shape. All within a few decades share one factorisation.
    tolerance : float
        On the error of each value, relative.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    array
        With the shape of `frequencies`.

    See Also
    --------
    correlation : C itself.

    Examples
    --------
    In the well U = x²/2 it is 2/(1 + ω²):

    >>> line = mfp.tessellate_grid([(-6, 6)], 200)
    >>> x = line.points[:, 0]
    >>> mfp.power_spectrum(mfp.assemble(line, potential=x**2 / 2), x, [0, 1, 3]).round(2)
    array([2. , 1. , 0.2])
    """
    omegas = np.abs(_checked(q, frequencies, "frequencies"))
    distinct, places = np.unique(omegas, return_inverse=True)
    values = ask(PowerSpectrum(process_of(q), solver, f, checked_tolerance(tolerance), distinct))
    if values.min() < 0:
        warn(
            f"the spectrum at the frequency {distinct[values.argmin()]:.4g} is lost in the error "
            "of the cells, and comes back as 0; use finer cells"
        )
    return np.maximum(values, 0.0)[places].reshape(omegas.shape)[()]


def _checked(q: Generator, given: ArrayLike, name: str) -> Array:
    if (classes := process_of(q).chain.classes.max() + 1) > 1:
        warn(
            f"the process has {classes:,} components that it can never leave; this is the mean "
            "over them for a uniform start, and leaves out how their own means differ"
        )
    if not (values := finite_array(given, name)).size:
        raise ValueError(f"{name} is empty; give one or more")
    return values


@dataclass(frozen=True, eq=False)
class _Fluctuation(Question[Array]):
    observable: Field
    tolerance: float

    @cached_property
    def poisson(self) -> Poisson:
        return Poisson(self.process.solver(self.solver), self.process.limit(self.solver).values)

    @property
    def _tolerance(self) -> float:
        return max(self.tolerance, _ROUGH_TOLERANCE) if self.rough else self.tolerance

    def centred(self, field: Field, name: str) -> Array:
        values = at_cells(self.process.cells, field, name)
        centred = self.poisson.centred(values) * (self.poisson.labels > 0)
        return centred * (np.abs(centred).max() > _CONSTANT * np.abs(values).max())

    def carried(self, recut: Recut) -> dict[str, Any]:
        return {"observable": recut.field(self.observable)}

    def suspect_smearing(self, answer: Array) -> Suspicion:
        return Suspicion(FULL_BALANCING * may_smear(self.process, transient=False))

    def _profiles_over(self, rate: float) -> list[Profile]:
        """The observable's mean over the time 1/`rate`, by Q alone."""
        plain = self.process.solvers.named(self.solver)
        values = self.centred(self.observable, "f")
        if rate:
            means = plain.solve(values, rate)
        else:
            means = Poisson(plain, self.process.limit(self.solver).values).of_values(values)
        return [*stationary_profiles(self.process, means[None]), Amount(self.observable)]


@dataclass(frozen=True, eq=False)
class Correlation(_Fluctuation):
    """At the rising `times`, with a `later` observable if that is another."""

    times: Array
    later: Field | None

    subject = "the correlation"

    @cached_property
    def _both(self) -> tuple[Array, Array]:
        first = self.centred(self.observable, "f")
        return first, first if self.later is None else self.centred(self.later, "g")

    def solve(self) -> Array:
        first, second = self._both
        before = self.times < 0
        backwards = self._from_start(second, first, -self.times[before][::-1])[::-1]
        return np.r_[backwards, self._from_start(first, second, self.times[~before])]

    def _from_start(self, first: Array, second: Array, times: Array) -> Array:
        if not len(times):
            return times
        propagator = Propagator(self.poisson.solver, self.process.cells.volumes, True)
        frames = propagator.run(self.poisson.masses * first, times, self._tolerance)
        return np.array([frame @ second for frame in frames])

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        bound = np.sqrt([self.poisson.masses @ values**2 for values in self._both]).prod()
        errors = np.abs(ours - better) / (np.maximum(np.abs(better), _FADED * bound) + TINY)
        worst = errors.argmax()
        return [Discrepancy(f"{self.subject} at time {self.times[worst]:.4g}", errors[worst])]

    def carried(self, recut: Recut) -> dict[str, Any]:
        return super().carried(recut) | {"later": recut.field(self.later)}

    def profiles(self, answer: Array) -> list[Profile]:
        longest = np.abs(self.times).max()
        return self._profiles_over(1 / longest if longest else self.process.chain.exit_rates.max())


@dataclass(frozen=True, eq=False)
class PowerSpectrum(_Fluctuation):
    """At distinct `frequencies` of 0 or more, rising."""

    frequencies: Array

    subject = "the power spectrum"

    def solve(self) -> Array:
        if not (values := self.centred(self.observable, "f")).any():
            return np.zeros(len(self.frequencies))
        return 2 * real_responses(self.poisson, values, self.frequencies, self._tolerance)

    def compare(self, ours: Array, better: Array, back: Back) -> list[Discrepancy]:
        errors = ratio_error(ours, better) * (np.maximum(ours, better) > _FAINT * better.max())
        worst = np.nan_to_num(errors).argmax()
        subject = f"{self.subject} at the frequency {self.frequencies[worst]:.4g}"
        return [Discrepancy(subject, errors[worst], is_ratio=True)]

    def profiles(self, answer: Array) -> list[Profile]:
        return self._profiles_over(self.frequencies[0])
