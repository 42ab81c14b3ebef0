"""The steady state's structure: what dissipates, what circulates, and what that costs."""

from dataclasses import dataclass
from typing import Literal, overload

import numpy as np
from scipy import sparse

from .._assembly.fluxes import largest_on_faces
from .._assembly.generator import (
    Generator,
    correction_of,
    is_high,
    require_generator,
    with_diagonal,
)
from .._geometry.calculus import vectors_from_faces
from .._geometry.fields import Field
from .._geometry.tessellation import Tessellation
from .._linalg.chains.chain import Chain
from .._linalg.chains.reversal import jump_rates, on_pattern, reversed_rates
from .._linalg.interface import LogMasses
from .._runtime.checks import positive_number
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .stationary import log_masses, precise_log_masses, require_recurrent
from .timeline import start_masses

_STEEPEST_REVERSED = 1.5  # a step of log π from cell to cell


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Q = gradient.Q + hamiltonian. Below, m is the stationary mass π·volumes.

    Attributes
    ----------
    alpha : sparse array
        The symmetric weights α_ij = m_i Q_ij + m_j Q_ji.
    flux : sparse array
        The steady net flux from i to j, m_i Q_ij − m_j Q_ji.
    gradient : Generator
        The reversible part, α_ij / 2m_i.
    hamiltonian : sparse array
        The rest, flux_ij / 2m_i, which conserves the χ² divergence.
    reversed : Generator
        The process run backwards in time, m_j Q_ji / m_i.
    """

    alpha: sparse.csr_array
    flux: sparse.csr_array
    gradient: Generator
    hamiltonian: sparse.csr_array
    reversed: Generator

    _repr_html_ = notebook_html


def decompose(q: Generator) -> Decomposition:
    """Split a generator into its gradient flow and its Hamiltonian flow.

    Parameters
    ----------
    q : Generator
        The process.

    Returns
    -------
    Decomposition
        The two parts, the steady flux, and the process run backwards.

    See Also
    --------
    is_reversible : Whether the Hamiltonian part vanishes.
    current : The flux as a vector field.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    A one-way cycle of three states is an even walk, plus a flux round the cycle:

    >>> parts = mfp.decompose(mfp.Generator([[0, 3, 0], [0, 0, 3], [3, 0, 0]]))
    >>> parts.gradient.Q.toarray()[0], parts.flux.toarray()[0]
    (array([-3. ,  1.5,  1.5]), array([ 0.,  1., -1.]))
    """
    logs = precise_log_masses(q)
    require_recurrent(q, "reversing time")
    pattern = q._chain.pattern
    there, back = jump_rates(pattern), _reversed_rates(q)
    flow = there * np.exp(logs)[pattern.rows]
    return Decomposition(
        alpha=on_pattern(pattern, flow + flow[pattern.transpose]),
        flux=on_pattern(pattern, flow - flow[pattern.transpose]),
        gradient=_with_jumps(q, (there + back) / 2),
        hamiltonian=on_pattern(pattern, (there - back) / 2),
        reversed=_reversed(q, back),
    )


def time_reversed(q: Generator) -> Generator:
    require_recurrent(q, "reversing time")
    if q._chain.reversible:
        return q
    return _reversed(q, _reversed_rates(q))


def _reversed_rates(q: Generator) -> Array:
    pattern = q._chain.pattern
    rates = reversed_rates(pattern, precise_log_masses(q))
    if q._barred is None:
        return rates
    return np.where(q._barred[pattern.rows], jump_rates(pattern), rates)  # a wall still expels


def _reversed(q: Generator, rates: Array) -> Generator:
    """With the second stage, if `q` has one."""
    result, transport = _with_jumps(q, rates), q._transport
    if transport is not None and is_high(q):
        logs, (i, j) = precise_log_masses(q), q.cells.pairs.T
        result._limits["auto"], result._accuracy = LogMasses(logs, True), q._accuracy
        masses, logs = np.exp(logs), np.maximum(logs - np.log(q.cells.volumes), -1e6)
        rise = np.clip(logs[j] - logs[i], -600, 600)
        result._transport = transport._replace(
            velocity=2 * transport.conductance * rise - transport.velocity,
            transfer=transport.transfer[::-1] * np.exp([rise, -rise]),
        )
        steep = largest_on_faces(q.cells.pairs, np.abs(rise), len(q)) > _STEEPEST_REVERSED
        result._correction = correction_of(q).reversed(masses, steep, correction_of(result))
    return result


def _with_jumps(q: Generator, rates: Array) -> Generator:
    result = Generator._trusted(with_diagonal(on_pattern(q._chain.pattern, rates)), q.cells)
    result._barred = q._barred
    return result


def is_reversible(q: Generator, *, tolerance: float = 1e-10) -> bool:
    """Whether detailed balance holds: round every loop, the rates multiply alike both ways.

    Only ratios of rates are compared, so a loop that carries a flux of 1e-200 is judged as strictly
    as any other.

    Parameters
    ----------
    q : Generator
        The process.
    tolerance : float
        On those ratios, relative.

    Returns
    -------
    bool
        True if the steady state has no current.

    See Also
    --------
    entropy_production : How far from reversible it is.

    Examples
    --------
    A tilt is reversible between two walls, and drives a current round a ring:

    >>> line, ring = (mfp.tessellate_grid([(0, 1)], 20, periodic=x) for x in (False, True))
    >>> [mfp.is_reversible(mfp.assemble(cells, drift=[1.0])) for cells in (line, ring)]
    [True, False]
    """
    require_generator(q)
    chain = q._chain
    if q._barred is not None:  # the ways out of a wall are never taken in the steady state
        chain = Chain(chain.rates[~q._barred][:, ~q._barred])
    return bool(chain.balance.imbalance <= positive_number(tolerance, "tolerance"))


@overload
def entropy_production(q: Generator, *, per_cell: Literal[False] = False) -> float: ...
@overload
def entropy_production(q: Generator, *, per_cell: Literal[True]) -> Array: ...
@overload
def entropy_production(q: Generator, *, per_cell: bool) -> float | Array: ...
def entropy_production(q: Generator, *, per_cell: bool = False) -> float | Array:
    """Hill's steady entropy production, ½ Σ (f_ij − f_ji) log(f_ij/f_ji) with f_ij = m_i Q_ij.

    It tends to ∫|J|²/(Dπ), and is infinite if some jump has no reverse.

    Parameters
    ----------
    q : Generator
        The process.
    per_cell : bool
        Give it per unit volume of each cell.

    Returns
    -------
    float, or (n,) array
        In units of Boltzmann's constant per unit time.

    See Also
    --------
    is_reversible : Whether it is exactly zero.
    current : The current J that causes it.

    References
    ----------
    - J. Schnakenberg, "Network theory of microscopic and macroscopic behavior of master equation
      systems", Rev. Mod. Phys. 48 (1976) 571–585.
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    A drift v round a ring produces v²/D:

    >>> ring = mfp.tessellate_grid([(0, 1)], 50, periodic=True)
    >>> round(mfp.entropy_production(mfp.assemble(ring, drift=[3.0])), 6)
    9.0
    """
    logs, pattern = log_masses(q), q._chain.pattern
    with np.errstate(divide="ignore", invalid="ignore"):
        log_flow = np.log(jump_rates(pattern)) + logs[pattern.rows]
        flow = np.exp(log_flow)
        net = flow - flow[pattern.transpose]
        # An infinite force is real only if the reverse rate is zero, not if a mass underflowed.
        known = (net != 0) & np.isfinite(logs[pattern.rows] + logs[pattern.indices])
        terms = np.where(known, net * (log_flow - log_flow[pattern.transpose]) / 2, 0.0)
    if per_cell:
        return np.bincount(pattern.rows, terms, len(q)) / q.cells.volumes
    return float(terms.sum())


def current(q: Generator, density: Field | None = None) -> Array:
    """The probability current J = bρ − D∇ρ.

    Parameters
    ----------
    q : Generator
        The process.
    density : field, optional
        ρ; by default the stationary one.

    Returns
    -------
    (n, ambient) array
        A tangent vector in each cell, for the ``arrows`` or ``streamlines`` of `plot`.

    See Also
    --------
    decompose : The steady flux across each face.
    entropy_production : What the current dissipates.

    References
    ----------
    - Y. Gao and J.-G. Liu, "Random walk approximation for irreversible drift-diffusion process on
      manifold: ergodicity, unconditional stability and convergence", Commun. Comput. Phys. 34
      (2023) 132–172.

    Examples
    --------
    A drift of 2 carries the density ¼ round a ring:

    >>> ring = mfp.tessellate_grid([(0, 4)], 4, periodic=True)
    >>> mfp.current(mfp.assemble(ring, drift=[2.0])).ravel()
    array([0.5, 0.5, 0.5, 0.5])
    """
    require_generator(q)
    masses = np.exp(log_masses(q)) if density is None else start_masses(q.cells, density)
    pattern = q._chain.pattern
    flow = jump_rates(pattern) * masses[pattern.rows]
    net, gross = flow - flow[pattern.transpose], flow + flow[pattern.transpose]
    flux = on_pattern(pattern, net * (np.abs(net) > 1e-13 * gross))
    if density is not None and is_high(q):
        extra = correction_of(q).flow(masses, np.ones(len(q)), q.cells.pairs)
        flux = sparse.csr_array(flux + extra - extra.T)
    return flux_vectors(q.cells, flux)


def flux_vectors(cells: Tessellation, net: sparse.csr_array) -> Array:
    """The vector field that carries the antisymmetric flux `net` across the faces."""
    if not cells.dim:
        raise ValueError("a current needs geometry, and this generator was made without cells")
    i, j = cells.pairs.T
    if not len(i):
        return np.zeros(cells.points.shape)
    areas = sparse.csr_array((cells.areas, (i, j)), shape=net.shape)
    if (areas + areas.T).nnz < 2 * len(i):
        raise ValueError(
            "two cells meet on both sides of a period, so a flux between them has no one "
            "direction; use more cells"
        )
    return vectors_from_faces(cells, net[i, j] / cells.areas)
