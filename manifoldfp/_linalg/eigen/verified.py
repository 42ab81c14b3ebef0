"""Eigenvalues that have passed a test which means something for a matrix that is far from normal.

With a drift towards a wall, eigenvectors span hundreds of orders of magnitude. A residual that is
small in norm then proves nothing: Arnoldi's method returns points of the pseudospectrum (Trefethen
and Embree, "Spectra and pseudospectra", 2005). So one of three things must hold.

- The matrix is symmetric in the scaling that was used.
- The vector is nowhere small. Its residual is then small in every row, so the value is exact for
  rates that differ from ours by a small share each (Oettli and Prager, 1964).
- Another scaling gives the same value, which for a point of the pseudospectrum it would not.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..._runtime.errors import ConvergenceError
from ..._runtime.types import Array
from ..chains.chain import Chain
from ..chains.conditioning import AGREEMENT, NOISE, NOWHERE_SMALL, PROBE, agree
from ..chains.reversal import jump_rates, on_pattern
from .resolvent import Resolvent
from .slow_modes import Modes
from .subspaces import untrustworthy

Search = Callable[[Resolvent], Modes]

_ROUNDING = 1e-10  # of the largest exit rate, in a residual
_MOST_SCALINGS = 4
_NEARLY_EVEN = 10.0  # the range of log π within which scaling by it is no different


def verified_modes(
    search: Search, resolvent: Resolvent, count: int, log_masses: Callable[[], Array]
) -> Modes:
    """What `search` finds, in a scaling in which its first `count` values can be trusted.

    `log_masses` gives the stationary ones, however small they are.
    """
    if resolvent.symmetric:
        return _symmetric_modes(search, resolvent, log_masses)
    failure = None
    for attempt in range(_MOST_SCALINGS):
        try:
            modes = search(resolvent)
            log_sizes = _log_sizes(resolvent.chain, modes)
            if log_sizes.min() > np.log(NOWHERE_SMALL):
                return modes
            probe = search(resolvent.rescaled(resolvent.log_scale - PROBE * log_sizes))
            if agree(modes.values[:count], probe.values[:count]):
                return modes
        except ConvergenceError as error:
            failure = failure or error
            log_sizes = None
        if not attempt and np.ptp(logs := _finite(log_masses())) > _NEARLY_EVEN:
            resolvent = resolvent.rescaled(logs / 2)  # which suits a flow that is nearly a gradient
        elif log_sizes is not None:
            resolvent = resolvent.rescaled(resolvent.log_scale - log_sizes)
        else:
            break
    raise failure or untrustworthy()


def _symmetric_modes(search: Search, cut: Resolvent, log_masses: Callable[[], Array]) -> Modes:
    """The scaling of `cut` is quick to work in, and serves if the modes end before its cut."""
    if cut.visible.all():
        return search(cut)
    pattern = cut.chain.pattern
    roots = np.sqrt(jump_rates(pattern))
    exit_rates = cut.chain.exit_rates
    symmetrised = on_pattern(pattern, roots * roots[pattern.transpose])
    symmetrised -= sparse.diags_array(exit_rates)
    # By Gershgorin's theorem, no mode that lives beyond the cut is slower than this.
    least_beyond = -symmetrised.sum(axis=1)[~cut.visible].max()
    with suppress(ConvergenceError):
        modes = search(cut)
        vectors = modes.vectors / np.linalg.norm(modes.vectors, axis=0)
        residuals = np.linalg.norm(symmetrised @ vectors - vectors * modes.values, axis=0)
        allowed = AGREEMENT * np.abs(modes.values) + _ROUNDING * exit_rates.max()
        if (residuals <= allowed).all() and least_beyond > -modes.values.min():
            return modes
    return search(cut.rescaled(log_masses() / 2))


def _log_sizes(chain: Chain, modes: Modes) -> Array:
    """How small the smallest of the decaying modes is round each state, beside its own peak."""
    sizes = np.ones(chain.size)
    for vector in np.abs(modes.vectors[:, modes.values != 0]).T:
        if vector.min() < NOWHERE_SMALL * vector.max():
            around = chain.largest_around(vector)  # so that a change of sign does not count
            sizes = np.minimum(sizes, around / vector.max())
    return np.log(np.maximum(sizes, NOISE))


def _finite(log_masses: Array) -> Array:
    """Transient states, which have no mass, get the least that any other has."""
    return np.maximum(log_masses, log_masses[np.isfinite(log_masses)].min())
