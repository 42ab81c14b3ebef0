"""What `couple` and `reset` share: taking a process back to its fluxes, and on to new rates."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._geometry.tessellation import Tessellation
from .._runtime.errors import muted
from .._runtime.types import Array
from .discretization import with_first_stage
from .equation import Equation
from .fluxes import Scheme, Transport, transfer_velocities
from .process import Process, from_transport


def two_point_transport(process: Process, scheme: Scheme) -> Transport:
    """Its fluxes under `scheme`, before any balancing. A bare chain has nothing but jumps."""
    transport = process.transport
    if transport is None:
        none = np.zeros(len(process.cells.pairs))
        jumps = sparse.csr_array(process.matrix.maximum(0))
        jumps.eliminate_zeros()
        return Transport(
            scheme, none, none, barred=process.barred, jumps=jumps, restarts=process.restarts
        )
    if transport.scheme == scheme and transport.resolved is None:
        return transport
    if (equation := process.intact_equation) is not None:
        with muted():  # its warnings have been given
            return equation.transport(process.cells, scheme)
    transfer = transport.transfer()
    if transport.resolved is not None:
        plain = transfer_velocities(transport.conductance, transport.velocity, "sg")
        transfer = np.where(transport.resolved > 0, plain, transfer)
    return transport._replace(scheme=scheme, given_transfer=transfer, resolved=None)


def combined(
    cells: Tessellation, transport: Transport, equation: Equation | None, sources: list[Process]
) -> Process:
    """The process with these fluxes, which come from `sources`."""
    process = replace(
        from_transport(cells, transport, equation),
        is_checked=all(source.is_checked for source in sources),
        fingerprint=None if equation is None else equation.fingerprint(cells),
        time_unit=sources[0].time_unit,
    )
    if any(source.transport is None for source in sources):
        return replace(process, transport=None)
    return with_first_stage(process)


def checked_rates(values: Array, name: str) -> Array:
    if values.min() < 0:
        raise ValueError(
            f"{name} is {values.min():g} at cell {values.argmin()}; it must be 0 or more"
        )
    return values
