"""The steady state's structure: what dissipates, what circulates, and what that costs."""

from dataclasses import dataclass
from typing import Literal, overload

import numpy as np
from scipy import sparse

from .._assembly.generator import Generator, generator_of, process_of
from .._assembly.occupation import era_of, stationary_part
from .._assembly.reversal import reversed_jump_rates, reversed_with, with_jump_rates
from .._geometry.fields import Field
from .._linalg.chains.chain import Chain
from .._linalg.chains.reversal import jump_rates, on_pattern
from .._runtime.checks import positive_number
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .currents import flux_vectors, net_flux
from .stationary import stationary_log_masses
from .timeline import start_masses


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
    process = process_of(q)
    process.require_recurrent("reversing time")
    pattern = process.chain.pattern
    forward = jump_rates(pattern)
    backward = reversed_jump_rates(process)
    flow = forward * np.exp(process.precise_log_masses())[pattern.rows]
    return Decomposition(
        alpha=on_pattern(pattern, flow + flow[pattern.transpose]),
        flux=on_pattern(pattern, flow - flow[pattern.transpose]),
        gradient=generator_of(with_jump_rates(process, (forward + backward) / 2)),
        hamiltonian=on_pattern(pattern, (forward - backward) / 2),
        reversed=generator_of(reversed_with(process, backward)),
    )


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
    process = process_of(q)
    chain = process.chain
    if process.barred is not None:  # the ways out of a wall are never taken in the steady state
        chain = Chain(chain.rates[~process.barred][:, ~process.barred])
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
    process = process_of(q)
    logs = stationary_log_masses(process)
    pattern = process.chain.pattern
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
    process = process_of(q)
    if density is None:
        masses = np.exp(stationary_log_masses(process))
    else:
        masses = start_masses(q.cells, density)
    if density is None or not process.is_high:
        return flux_vectors(q.cells, net_flux(process, masses))
    at_rest = stationary_part(process, masses)
    moving = era_of(0.0, process).process
    flux = net_flux(process, at_rest) + net_flux(moving, masses - at_rest)
    extra = moving.correction.flow(masses - at_rest, np.ones(len(q)), q.cells.pairs)
    return flux_vectors(q.cells, sparse.csr_array(flux + extra - extra.T))
