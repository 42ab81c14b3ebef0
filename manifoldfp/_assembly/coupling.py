"""Processes with internal states: one generator for each, and rates of switching between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from .._geometry.cells import walls_of
from .._geometry.fields import Field, at_cells, carried_field, copied_field, is_array
from .._geometry.states import States
from .._geometry.tessellation import Tessellation
from .._geometry.transfer import Transfer
from .._runtime.checks import whole_number
from .._runtime.errors import counted
from .._runtime.floats import TINY
from .._runtime.types import Array
from .combining import checked_rates, combined, two_point_transport
from .equation import Equation
from .fluxes import FaceDetail, Scheme, Transport
from .generator import Generator, generator_of, process_of
from .process import Process, from_transport
from .wall_flows import transfer_to_walls

Rates = Mapping[tuple[int, int], Field]
_BY_ACCURACY: tuple[Scheme, ...] = "upwind", "sg", "high"
_Jumps = tuple[Array, Array, Array]  # from, to, and the rate


def couple(generators: Sequence[Generator], rates: Rates) -> Generator:
    """One process whose walkers switch between the `generators`, and keep their place.

    Parameters
    ----------
    generators : sequence of Generator
        One for each state: all on the same cells, or some on their ``boundary()``. The most
        accurate of their schemes is used for all.
    rates : mapping from (a, b) to field
        The rate of switching from state a to state b. From the domain to its boundary it is a
        reactivity: the flux per unit area, over the density at the wall.

    Returns
    -------
    Generator
        Over the cells of all states, in order; ``cells.parts`` has a slice for each. A density's
        mass is summed over the states. A function, as a field or a region, holds in every state.

    See Also
    --------
    in_state : Names one state, as a region.
    Tessellation.boundary : The cells of a state on the wall.

    Examples
    --------
    What binds to the ends of an interval with the reactivity 3, and leaves at the rate 2, is bound
    for 2 · 3/(2 + 2 · 3) of the time:

    >>> line = mfp.tessellate_grid([(0, 1)], 20)
    >>> free, bound = mfp.assemble(line), mfp.assemble(line.boundary())
    >>> q = mfp.couple([free, bound], {(0, 1): 3, (1, 0): 2})
    >>> masses = mfp.stationary(q) * q.cells.volumes
    >>> masses[q.cells.parts[1]].sum().round(9)
    np.float64(0.75)
    """
    if not isinstance(generators, Sequence) or not len(generators):
        raise ValueError("generators must be a list with a Generator for each state")
    processes = [process_of(q) for q in generators]
    domain = _states_of([process.cells for process in processes])
    switching = _checked_switching(domain, rates)
    schemes = [process.transport.scheme for process in processes if process.transport is not None]
    scheme = _BY_ACCURACY[max(map(_BY_ACCURACY.index, schemes), default=1)]
    transports = [two_point_transport(process, scheme) for process in processes]
    equations = [process.intact_equation for process in processes]
    equation = None if None in equations else Coupled({}, cast(Any, equations), switching)
    transport = _coupled_transport(domain, transports, switching, processes)
    return generator_of(combined(domain.cells(), transport, equation, processes))


def _is_same(first: Tessellation, second: Tessellation) -> bool:
    return first is second or (
        np.array_equal(first.points, second.points)
        and np.array_equal(first.volumes, second.volumes)
        and np.array_equal(first.pairs, second.pairs)
    )


def _states_of(members: Sequence[Tessellation]) -> States:
    if any(isinstance(cells._domain, States) for cells in members):
        raise ValueError("a generator is coupled already; give all the states to one call")
    bulk = max(members, key=lambda cells: cells.dim)
    on_wall = tuple(not _is_same(cells, bulk) for cells in members)
    for state, cells in enumerate(members):
        may_be_wall = cells.dim == bulk.dim - 1 and len(walls_of(bulk)) > 0
        if on_wall[state] and not (may_be_wall and _is_same(cells, bulk.boundary())):
            raise ValueError(
                f"the cells of generators[{state}] are neither those of the others nor their "
                "boundary(); assemble every state on one of these two. For diffusions that need "
                "different metrics, use the metric of one"
            )
    return States(bulk, bulk.boundary() if any(on_wall) else None, on_wall)


def _checked_switching(domain: States, rates: Rates) -> Rates:
    count = len(domain.on_wall)
    if not isinstance(rates, Mapping) or any(np.shape(key) != (2,) for key in rates):
        raise ValueError("rates must map pairs of states to fields, as in {(0, 1): 2, (1, 0): 3}")
    checked = {}
    for (a, b), field in rates.items():
        if max(whole_number(a, "a state", 0), whole_number(b, "a state", 0)) >= count or a == b:
            raise ValueError(
                f"rates has the pair {a, b}; give two different numbers from 0, for "
                f"{counted(count, 'generator')}"
            )
        field = copied_field(field, f"rates[{a}, {b}]")
        place = _place_of(domain, a, b)
        if is_array(field) and field.shape == (len(domain.bulk),) != (len(domain.members[place]),):
            field = field[domain.hosts[place]]
        checked[int(a), int(b)] = field
    return checked


def _place_of(domain: States, a: int, b: int) -> int:
    """The state on whose cells the rate from `a` to `b` is given."""
    return b if domain.on_wall[b] else a


@dataclass(frozen=True, eq=False)
class Coupled(Equation):
    """The equation of `couple`."""

    states: Sequence[Equation]
    switching: Rates

    def _each(self, cells: Tessellation) -> list[tuple[Equation, Tessellation]]:
        return list(zip(self.states, cast(States, cells._domain).members, strict=True))

    def transport(self, cells: Tessellation, scheme: Scheme) -> Transport:
        transports = [equation.transport(own, scheme) for equation, own in self._each(cells)]
        return _coupled_transport(cast(States, cells._domain), transports, self.switching)

    def centroid_excess(self, cells: Tessellation) -> Array:
        each = self._each(cells)
        return np.concatenate(
            [np.zeros(len(own.pairs)) + x.centroid_excess(own) for x, own in each]
        )

    def local_equations(self, cells: Tessellation) -> list[tuple[Equation, slice]]:
        slices = cast(States, cells._domain).face_slices
        return [
            (equation.local_equations(own)[0][0], faces)
            for (equation, own), faces in zip(self._each(cells), slices, strict=True)
        ]

    def given(self) -> list[object]:
        return [*self.switching.values(), *(x for state in self.states for x in state.given())]

    def carried(self, cells: Tessellation, transfer: Transfer) -> Self:
        domain = cast(States, cells._domain)
        each = enumerate(self._each(cells))
        states = [equation.carried(own, transfer.of_state(k)) for k, (equation, own) in each]
        switching = {}
        for pair, field in self.switching.items():
            place = _place_of(domain, *pair)
            switching[pair] = carried_field(domain.members[place], field, transfer.of_state(place))
        return replace(self, states=states, switching=switching)


def _coupled_transport(
    domain: States,
    transports: Sequence[Transport],
    switching: Rates,
    processes: Sequence[Process] | None = None,
) -> Transport:
    faces = [len(cells.pairs) for cells in domain.members]
    sizes = [len(cells) for cells in domain.members]

    def stacked(arrays: Sequence[Any], lengths: Sequence[int]) -> Any:
        """With zeros for the states that have none; None if no state has any."""
        present = next((np.asarray(x) for x in arrays if x is not None), None)
        if present is None:
            return None
        blocks = [np.zeros((*present.shape[:-1], n), present.dtype) for n in lengths]
        for block, values in zip(blocks, arrays, strict=True):
            block[:] = 0 if values is None else values
        return np.concatenate(blocks, axis=-1)

    scheme = transports[0].scheme
    details = [transport.detail or FaceDetail() for transport in transports]
    detail = FaceDetail(*(stacked(values, faces) for values in zip(*details, strict=True)))
    barred = stacked([x.barred for x in transports], sizes)
    has_transfer = any(x.given_transfer is not None for x in transports)
    return Transport(
        scheme,
        stacked([x.conductance for x in transports], faces),
        stacked([x.velocity for x in transports], faces),
        stacked([x.transfer() for x in transports], faces) if has_transfer else None,
        barred,
        detail=detail if scheme == "high" else None,
        crowding=stacked([x.crowding for x in transports], sizes),
        interfaces=stacked([x.interfaces for x in transports], faces),
        jumps=_all_jumps(
            domain, transports, _switches(domain, transports, switching, processes), barred
        ),
        restarts=stacked([x.restarts for x in transports], sizes),
    )


def _all_jumps(
    domain: States, transports: Sequence[Transport], switches: list[_Jumps], barred: Array | None
) -> sparse.csr_array:
    """With those that the states have of their own. Their relays come after all cells."""
    size = domain.slices[-1].stop
    listed = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for origins, ends, rates in switches:
        listed.append((origins, ends, rates if barred is None else rates * ~barred[ends]))
    for part, transport in zip(domain.slices, transports, strict=True):
        if transport.jumps is not None:
            relays = transport.jumps.shape[0] - (part.stop - part.start)
            numbers = np.r_[part.start : part.stop, size : size + relays]
            own = transport.jumps.tocoo()
            listed.append((numbers[own.coords[0]], numbers[own.coords[1]], own.data))
            size += relays
    origins, ends, rates = map(np.concatenate, zip(*listed, strict=True))
    return sparse.csr_array(
        (rates, (origins.astype(np.int32), ends.astype(np.int32))), (size, size)
    )


def _switches(
    domain: States,
    transports: Sequence[Transport],
    switching: Rates,
    processes: Sequence[Process] | None,
) -> list[_Jumps]:
    values = {}
    for (a, b), field in switching.items():
        cells, name = domain.members[_place_of(domain, a, b)], f"rates[{a}, {b}]"
        values[a, b] = checked_rates(at_cells(cells, field, name), name)
    numbers = [np.arange(part.start, part.stop) for part in domain.slices]
    switches = [
        (numbers[a], numbers[b], rates)
        for (a, b), rates in values.items()
        if domain.on_wall[a] == domain.on_wall[b]
    ]
    bound = [state for state, on_wall in enumerate(domain.on_wall) if on_wall]
    for free in (state for state, on_wall in enumerate(domain.on_wall) if bound and not on_wall):
        is_bare = processes is not None and processes[free].transport is None
        process = (
            processes[free]
            if processes and is_bare
            else from_transport(domain.bulk, transports[free])
        )
        binding = {state: values[free, state] for state in bound if (free, state) in values}
        release = {state: values[state, free] for state in bound if (state, free) in values}
        switches += _across_the_wall(process, domain.slices, free, binding, release)
    return switches


def _across_the_wall(
    process: Process,
    parts: Sequence[slice],
    free: int,
    binding: Mapping[int, Array],
    release: Mapping[int, Array],
) -> list[_Jumps]:
    """Between a site and the wall lies a step of diffusion, in series with the reactions.

    A walker at the wall takes that step back, or binds, in proportion to the two velocities.
    """
    cells = process.cells
    wall_cells, owners, faces, areas = cells._boundary
    walls = walls_of(cells)
    per_true_area = walls.areas / (np.bincount(faces, areas, len(walls)) + TINY)
    arriving, returning = (transfer_to_walls(process, walls) * per_true_area)[:, faces]
    returning = returning + TINY
    total = returning + sum(reactivity[owners] for reactivity in binding.values())
    sites = parts[free].start + walls.cells[faces]
    ways_on = [(sites, returning / total)]
    ways_on += [(parts[b].start + owners, rates[owners] / total) for b, rates in binding.items()]
    ways_in = [(sites, arriving * areas / cells.volumes[walls.cells[faces]])]
    shares = areas / wall_cells.volumes[owners]
    ways_in += [(parts[b].start + owners, rates[owners] * shares) for b, rates in release.items()]
    return [
        (origins, ends, rates * probabilities)
        for origins, rates in ways_in
        for ends, probabilities in ways_on
        if not np.array_equal(origins, ends)
    ]
