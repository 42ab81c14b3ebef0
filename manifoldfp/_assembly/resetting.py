"""Processes whose walkers start afresh (Evans and Majumdar, Phys. Rev. Lett. 106, 2011)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from .._geometry.fields import Field, at_cells, carried_field, copied_field, is_array
from .._geometry.regions.absorbing import find_edges
from .._geometry.regions.masks import Region, carried_region, copied_region
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._linalg.chains.relayed import without_relays
from .._linalg.hitting import rates_into
from .._runtime.types import Array
from .combining import checked_rates, combined, two_point_transport
from .equation import Equation
from .exits import exits_of, facing
from .fluxes import Scheme, Transport
from .generator import Generator, generator_of, process_of
from .process import Process, from_transport

_FEW_CELLS = 16  # to or from so few, the jumps are sparse as they are, and need no relay


def reset(q: Generator, to: Field, *, rate: Field = 0.0, on: Region | None = None) -> Generator:
    """The process whose walkers restart from the density `to`: at a rate, or on reaching a region.

    Parameters
    ----------
    q : Generator
        The motion between restarts.
    to : field
        A density of any mass, such as ``cells.point_mass(position)``.
    rate : field
        Of restarting, wherever a walker is.
    on : region, optional
        A walker that reaches it restarts at once, so the density in it is 0. It may be a `wall`.

    Returns
    -------
    Generator
        On the same cells. Nothing dense is formed, unless a question needs each jump by itself.

    See Also
    --------
    restart_rate : How often it restarts, as a neuron fires.

    References
    ----------
    - M. R. Evans and S. N. Majumdar, "Diffusion with stochastic resetting", Phys. Rev. Lett. 106
      (2011) 160601.

    Examples
    --------
    With restarts from 1 at the rate 1, the mean time from there to 0 is e − 1:

    >>> line = mfp.tessellate_grid([(0, 20)], 1000)
    >>> q = mfp.reset(mfp.assemble(line), line.point_mass([1]), rate=1)
    >>> times = mfp.mean_first_passage_time(q, mfp.wall(lambda p: p[:, 0] < 1))
    >>> line.interpolate(times, [1.0]).round(3)
    array([1.718])
    """
    process = process_of(q)
    if is_array(to) and np.shape(to) == q.cells.points.shape[1:] != (len(q),):
        raise ValueError("to is a density, and not a position; give cells.point_mass(position)")
    rule = _Rule(
        copied_field(to, "to"), copied_field(rate, "rate"), on if on is None else copied_region(on)
    )
    scheme = "sg" if process.transport is None else process.transport.scheme
    transport = two_point_transport(process, scheme)
    plain = process if process.transport is None else from_transport(q.cells, transport)
    motion = process.intact_equation
    equation = motion and Restarting({}, motion, rule)
    return generator_of(combined(q.cells, rule.applied(plain), equation, [process]))


@dataclass(frozen=True, eq=False)
class _Rule:
    to: Field
    rate: Field
    on: Region | None

    def applied(self, process: Process) -> Transport:
        """The fluxes of a two-point `process`, with the restarts."""
        cells = process.cells
        rates = checked_rates(at_cells(cells, self.rate, "rate"), "rate")
        if self.on is None and not rates.any():
            raise ValueError(
                "nothing would ever restart; give a positive rate=, or a region as on="
            )
        edges = [] if self.on is None else find_edges(cells, [self.on], ["on"])
        process = facing(process, edges)
        transport = process.transport or two_point_transport(process, "sg")
        arrivals = np.zeros(len(cells))
        for way in exits_of(process, edges):
            arrivals = rates_into(process.chain, way.inside) + way.leak
            transport = _without(cells, transport, way.inside)
            rates = np.where(way.inside, process.chain.exit_rates.max(), rates)

        masses = checked_rates(at_cells(cells, self.to, "to"), "to") * cells.volumes
        if transport.barred is not None:  # what lands there would restart again at once
            masses = masses * ~transport.barred
        if not masses.any():
            raise ValueError("to has no mass outside the region on=; give a density that has")
        restarts = np.array([rates, arrivals])
        return transport._replace(
            balanced=False,
            given_transfer=transport.transfer() if transport.balanced else transport.given_transfer,
            jumps=_with_restarts(transport.jumps, rates + arrivals, masses / masses.sum()),
            restarts=restarts if transport.restarts is None else restarts + transport.restarts,
        )


def _without(cells: Tessellation, transport: Transport, inside: Array) -> Transport:
    """No face and no jump leads into the cells `inside`."""
    if not inside.any():
        return transport
    jumps = transport.jumps
    if jumps is not None:
        count = len(cells)
        is_open = np.r_[~inside, np.ones(jumps.shape[0] - count)]
        onward = jumps[count:]
        is_open[count:] = (onward @ is_open) / onward.sum(axis=1)
        jumps = sparse.csr_array(jumps @ sparse.diags_array(is_open))
    barred = inside if transport.barred is None else inside | transport.barred
    return transport.scaled(1.0 - inside[cells.pairs].max(axis=1))._replace(
        barred=barred, jumps=jumps
    )


def _with_restarts(
    jumps: sparse.csr_array | None, rates: Array, probabilities: Array
) -> sparse.csr_array:
    count = len(rates)
    origins, ends = np.flatnonzero(rates), np.flatnonzero(probabilities)
    relay = count if jumps is None else jumps.shape[0]
    rows = np.r_[origins, np.full(len(ends), relay)].astype(np.int32)
    columns = np.r_[np.full(len(origins), relay), ends].astype(np.int32)
    entries = np.r_[rates[origins], probabilities[ends] * rates.max(initial=0)]
    new = sparse.csr_array((entries, (rows, columns)), (relay + 1, relay + 1))
    if min(len(origins), len(ends)) <= _FEW_CELLS:
        new = without_relays(new, relay) if len(origins) else new[:relay, :relay]
        new = sparse.csr_array(new - sparse.diags_array(new.diagonal()))
    if jumps is None:
        return new
    old = jumps.copy()
    old.resize(new.shape)
    return sparse.csr_array(old + new)


@dataclass(frozen=True, eq=False)
class Restarting(Equation):
    """The equation of `reset`."""

    motion: Equation
    rule: _Rule

    def transport(self, cells: Tessellation, scheme: Scheme) -> Transport:
        return self.rule.applied(from_transport(cells, self.motion.transport(cells, scheme)))

    def centroid_excess(self, cells: Tessellation) -> Array | float:
        return self.motion.centroid_excess(cells)

    def local_equations(self, cells: Tessellation) -> list[tuple[Equation, slice]]:
        return self.motion.local_equations(cells)

    def given(self) -> list[object]:
        return [*vars(self.rule).values(), *self.motion.given()]

    def carried(self, cells: Tessellation, transfer: Transfer) -> Self:
        to, rate, on = self.rule.to, self.rule.rate, self.rule.on
        rule = _Rule(
            carried_field(cells, to, transfer),
            carried_field(cells, rate, transfer),
            None if on is None else carried_region(cells, on, transfer),
        )
        return replace(self, motion=self.motion.carried(cells, transfer), rule=rule)
