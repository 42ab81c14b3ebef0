"""A process run backwards in time, in its steady state."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._linalg.chains.flux_correction import FluxCorrection
from .._linalg.chains.pattern import Pattern
from .._linalg.chains.relayed import without_relays
from .._linalg.chains.reversal import jump_rates, on_pattern, reversed_rates
from .._linalg.interface import LogMasses
from .._linalg.solvers import SolverName
from .._runtime.floats import LEAST_LOG
from .._runtime.types import Array
from .process import Process
from .rates import with_diagonal

_LEAST_FINITE_LOG = -1e6  # stands in for log 0, so that differences stay finite


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _ReversedHigh(Process):
    """Under scheme="high". It has the stationary density of `forward`, and the adjoint stage."""

    forward: Process

    def limit(self, solver: SolverName = "auto") -> LogMasses:
        return LogMasses(self.forward.precise_log_masses(), componentwise=True)

    def _make_correction(self) -> FluxCorrection:
        return self.forward.correction.reversed()


def time_reversed(process: Process) -> Process:
    process.require_recurrent("reversing time")
    if process.chain.reversible:
        return process
    return reversed_with(process, reversed_jump_rates(process))


def reversed_jump_rates(process: Process) -> Array:
    """m_j Q_ji / m_i, on the pattern of Q."""
    pattern = process.chain.pattern
    rates = reversed_rates(pattern, process.precise_log_masses())
    if process.barred is None:
        return rates
    return np.where(process.barred[pattern.rows], jump_rates(pattern), rates)  # a wall still expels


def reversed_with(process: Process, rates: Array) -> Process:
    """The reversed process, given its `reversed_jump_rates`."""
    chain = with_jump_rates(process, rates)
    transport = process.transport
    if transport is None or not process.is_high:
        return chain
    rise = _rise(process)
    backward = transport._replace(
        velocity=2 * transport.conductance * rise - transport.velocity,
        given_transfer=transport.transfer()[::-1] * np.exp([rise, -rise]),
        jumps=_reversed_jumps(process),
    )
    return _ReversedHigh(
        chain.rates,
        chain.cells,
        transport=backward,
        barred=process.barred,
        accuracy=process.accuracy,
        forward=process,
    )


def with_jump_rates(process: Process, rates: Array) -> Process:
    """A bare chain on the same cells, with other `rates` on the pattern of Q."""
    Q = with_diagonal(on_pattern(process.chain.pattern, rates))
    return Process(Q, process.cells, barred=process.barred)


def _reversed_jumps(process: Process) -> sparse.csr_array | None:
    assert process.transport is not None
    if (jumps := process.transport.jumps) is None:
        return None
    pattern = Pattern(without_relays(jumps, len(process)))
    rates = reversed_rates(pattern, process.precise_log_masses())
    if process.barred is not None:
        rates = np.where(process.barred[pattern.rows], jump_rates(pattern), rates)
    return on_pattern(pattern, rates)


def _rise(process: Process) -> Array:
    """Of log π across each face."""
    logs = process.precise_log_masses() - np.log(process.cells.volumes)
    near, far = np.maximum(logs, _LEAST_FINITE_LOG)[process.cells.pairs.T]
    return np.clip(far - near, LEAST_LOG, -LEAST_LOG)
