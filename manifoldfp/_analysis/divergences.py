"""How far a density is from the stationary one, and how fast that distance falls."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy.special import xlogy

from .._assembly.generator import Generator, process_of
from .._geometry.fields import Field, is_array
from .._runtime.checks import real_array, require_choice
from .._runtime.errors import warn
from .._runtime.types import Array
from .timeline import start_masses

Kind = Literal["chi2", "kl"] | Callable[[Array], Array]

_MASS_TOLERANCE = 1e-6  # lets a density in single precision through
_CONVEXITY_TOLERANCE = 1e-6  # allows for a derivative that was found by differences
_DIFFERENCE_STEP = 6e-6  # the cube root of the rounding error, which suits a central difference


def divergence(q: Generator, density: Field, kind: Kind = "chi2") -> Any:
    """How far a density is from the stationary one: Σ π φ(ρ/π) |C|, which never grows with time.

    Parameters
    ----------
    q : Generator
        The process.
    density : field, or (frames, n) array
        ρ, or one for each time, as from `evolve`.
    kind : "chi2", "kl" or a convex function φ of an array
        φ(u) is (u − 1)² for χ², and u log u − u + 1 for Kullback–Leibler.

    Returns
    -------
    float, or (frames,) array
        0 for the stationary density itself.

    See Also
    --------
    dissipation : The rate at which it falls.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    To know which of two equally likely states holds is worth log 2:

    >>> round(mfp.divergence(mfp.Generator([[-1, 1], [1, -1]]), [1, 0], "kl"), 4)
    0.6931
    """

    def one(logs: Array, log_ratios: Array) -> Array:
        if callable(kind):
            return np.exp(logs) * _applied(kind, np.exp(log_ratios))
        return _bregman(kind, logs, log_ratios, np.zeros(len(logs)))

    return _summed(q, density, kind, one)


def dissipation(
    q: Generator,
    density: Field,
    kind: Kind = "chi2",
    *,
    derivative: Callable[[Array], Array] | None = None,
) -> Any:
    """The rate, never negative, at which `divergence` falls.

    With u = ρ/π it is Σ m_i Q_ij [φ(u_i) − φ(u_j) − φ′(u_j)(u_i − u_j)], which for χ² is
    ½ Σ α_ij (u_i − u_j)².

    Parameters
    ----------
    q : Generator
        The process.
    density, kind
        As for `divergence`.
    derivative : function, optional
        φ′, for a φ of your own. By default it is found by differences.

    Returns
    -------
    float, or (frames,) array
        Minus the time derivative of the divergence.

    See Also
    --------
    divergence : What is dissipated.
    entropy_production : What goes on being dissipated in the steady state.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    Two states that swap at the rate 1 relax as exp(−2t), so χ² falls at four times its value:

    >>> q = mfp.Generator([[-1, 1], [1, -1]])
    >>> round(mfp.dissipation(q, [1, 0]) / mfp.divergence(q, [1, 0]), 9)
    4.0
    """

    def one(logs: Array, log_ratios: Array) -> Array:
        pattern = process_of(q).chain.pattern
        jumps = pattern.rates > 0
        i = pattern.rows[jumps]
        j = pattern.indices[jumps]
        log_flow = logs[i] + np.log(pattern.rates[jumps])
        if not callable(kind):
            return _bregman(kind, log_flow, log_ratios[i], log_ratios[j])
        u = np.exp(log_ratios)
        values = _applied(kind, u)
        derivatives = _derivatives(kind, u) if derivative is None else _applied(derivative, u)
        gaps = np.where(u[i] == u[j], 0.0, values[i] - values[j] - derivatives[j] * (u[i] - u[j]))
        sizes = np.abs(values[i]) + np.abs(values[j]) + np.abs(derivatives * u)[j]
        if (gaps < -_CONVEXITY_TOLERANCE * (sizes + _CONVEXITY_TOLERANCE)).any():
            raise ValueError("kind is not convex here, or derivative is not its derivative")
        return np.exp(log_flow) * np.maximum(gaps, 0.0)

    return _summed(q, density, kind, one)


def _summed(
    q: Generator, density: Field, kind: Kind, terms: Callable[[Array, Array], Array]
) -> Any:
    """The sum of `terms`, a function of log π·volumes and of log ρ/π; one for each frame."""
    process = process_of(q)
    if not callable(kind):
        require_choice(kind, "kind", ("chi2", "kl"))
    if is_array(density) and np.ndim(density) == 2 and np.shape(density)[1] == len(q):
        return np.array([_summed(q, frame, kind, terms) for frame in np.asarray(density)])
    process.require_recurrent("a divergence")
    logs = process.precise_log_masses()
    masses = start_masses(q.cells, density)
    if abs(masses.sum() - 1) > _MASS_TOLERANCE:
        warn(f"density has mass {masses.sum():.7g}, but is compared with one of mass 1")
    if process.chain.classes.any():
        warn(
            "the stationary density is not unique; the comparison is with the uniform start's limit"
        )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return float(terms(logs, np.log(masses) - logs).sum())


def _bregman(kind: str, log_weights: Array, log_u: Array, log_v: Array) -> Array:
    """weight·[φ(u) − φ(v) − φ′(v)(u − v)], in range whenever the result is."""
    high = np.maximum(log_u, log_v)
    gap = np.where(log_u == log_v, 0.0, log_u - log_v)
    if kind == "chi2":
        return np.exp(log_weights + 2 * high) * np.expm1(-np.abs(gap)) ** 2
    ratio = np.exp(-np.abs(gap))
    shape = np.where(gap > 0, gap + np.expm1(-gap), xlogy(ratio, ratio) - np.expm1(gap))
    return np.where(np.isposinf(gap), np.inf, np.exp(log_weights + high) * np.maximum(shape, 0.0))


def _applied(function: Callable[[Array], Array], u: Array) -> Array:
    values = real_array(function(u.copy()), "the result of kind")
    if values.shape != u.shape or np.isnan(values).any():
        raise ValueError(
            "kind must give a number for each entry of its array, also at 0 "
            "(for u log u, use scipy.special.xlogy)"
        )
    return values


def _derivatives(function: Callable[[Array], Array], u: Array) -> Array:
    step = _DIFFERENCE_STEP * np.where(u > 0, u, 1e-3)
    below = np.maximum(u - step, 0.0)
    return (_applied(function, u + step) - _applied(function, below)) / (u + step - below)
