"""Asking an equation's functions about the points between the sites, which assembly never sees.

Each sampled face is looked at in two places, as far from its one site as from its other. Their mean
less that of the sites is then zero for a linear function.
"""

from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._assembly.equation import Equation
from ..._assembly.process import Process, from_transport
from ..._geometry.calculus import steps_across
from ..._geometry.cells import Cells
from ..._geometry.functions import PositionFunction, attempt
from ..._geometry.regions.crossings import into_period
from ..._runtime.floats import GOLDEN, TINY
from ..._runtime.types import Array

_LEAST_SAMPLES = 1024  # so that on a line, too, a fence much thinner than a cell is met
_FACES_A_SAMPLE = 16  # on a surface, a fence crosses very many
_BATCH = 16_384  # samples at once, in the quadrature
_MOST_ENERGY = 30.0  # kT: as good as a fence, and still finite
_QUADRATURE_WORK = 1_000_000  # points, over all faces
_QUADRATURE_POINTS = 16, 1024  # on one face, at the least and at the most


class Samples:
    """Places on the steps across some `faces`, from 0 at site i to 1 at site j."""

    def __init__(self, cells: Cells, faces: Array, places: Array) -> None:
        self.faces = faces
        self.places = places
        self.weight = len(cells.pairs) / max(len(faces), 1)  # the faces that each stands for
        self.normals = np.take(cells.normals, faces, axis=0)
        i, j = np.take(cells.pairs, faces, axis=0).T
        near = np.take(cells.points, i, axis=0)
        steps = steps_across(cells, faces, i)
        shifts = places[:, None] * steps
        between = into_period(cells)(np.concatenate([near + shifts, near + steps - shifts]))
        # With the outermost sites, in case a function scales by their extent.
        outermost = cells.points[np.r_[cells.points.argmin(axis=0), cells.points.argmax(axis=0)]]
        self._points = np.concatenate([near, between, np.take(cells.points, j, axis=0), outermost])

    def values_of(self, function: PositionFunction) -> Array | None:
        """(4, samples, …): at site i, in the two places, and at site j; None if it fails."""
        values = attempt(function, self._points) if len(self.faces) else None
        if values is None or values.shape[:1] != (len(self._points),):
            return None
        return values[: 4 * len(self.faces)].reshape(4, len(self.faces), *values.shape[1:])


_usual_samples: WeakKeyDictionary[Cells, Samples] = WeakKeyDictionary()  # for loops on one mesh


class Defects(NamedTuple):
    """The relative changes that the fields would make on the sampled faces, if they were seen."""

    samples: Samples
    of_resistance: Array
    of_mass: Array

    @property
    def largest(self) -> float:
        return float(np.abs(self.of_resistance).max(initial=0))


def samples_of(cells: Cells, all_faces: bool) -> Samples:
    if all_faces:
        return _spread_samples(cells, len(cells.pairs))
    if cells not in _usual_samples:
        _usual_samples[cells] = _spread_samples(cells, len(cells.pairs) // _FACES_A_SAMPLE)
    return _usual_samples[cells]


def _spread_samples(cells: Cells, wanted: int) -> Samples:
    count = len(cells.pairs)
    numbers = np.arange(max(wanted, _LEAST_SAMPLES) if count else 0)
    if len(numbers) >= count:
        faces = numbers * count // max(len(numbers), 1)
    else:  # not a stride, which on a lattice may always pick faces that look one way
        faces = ((numbers + (numbers * np.sqrt(2)) % 1.0) * (count / len(numbers))).astype(np.int64)
    return Samples(cells, faces, (numbers * GOLDEN + 0.25) % 1.0)


def sampled_defects(process: Process, all_faces: bool) -> Defects | None:
    """On every face, or on many. None if there is no function to ask."""
    if process.equation is None or not any(map(callable, process.equation.given())):
        return None
    samples = partial(samples_of, process.cells, all_faces)
    return process.remembered(("defects", all_faces), lambda: _defects_at(process, samples()))


def _defects_at(process: Process, samples: Samples) -> Defects | None:
    equation = process.intact_equation
    if equation is None or not len(samples.faces):
        return None
    of_resistance, of_mass = np.zeros((2, len(samples.faces)))
    for local, faces in equation.local_equations(process.cells):
        is_own = (samples.faces >= faces.start) & (samples.faces < faces.stop)
        found = _defects_of(local, process, samples)
        of_resistance[is_own] = found.of_resistance[is_own]
        of_mass[is_own] = found.of_mass[is_own]
    return Defects(samples, of_resistance, of_mass)


def _defects_of(equation: Equation, process: Process, samples: Samples) -> Defects:
    cells = process.cells
    transport = process.transport
    assert transport is not None
    conductance = transport.conductance[samples.faces]
    transfer_scale = conductance + np.abs(transport.velocity[samples.faces])
    resistance = mass = np.ones((2, len(samples.faces)))
    if (function := equation.energy_function()) is not None:
        energies = samples.values_of(function)
        if energies is not None and energies[0].size == len(samples.faces):
            near, *between, far = energies.reshape(4, -1)
            rise = samples.places * (far - near)
            excess = np.array(between) - [near + rise, far - rise]
            excess[np.isnan(excess)] = 0.0
            resistance = np.exp(excess.clip(-_MOST_ENERGY, _MOST_ENERGY))
            mass = 1 / resistance
    if callable(diffusion := equation.fields["diffusion"]):
        across = _along_normals(samples.values_of(diffusion), samples.normals, 2)
        if across is not None:
            assumed = conductance * cells.distances[samples.faces]
            resistance = resistance * np.where(
                across[1:3] >= 0, assumed / (across[1:3] + TINY), 1.0
            )
    of_resistance = np.minimum(resistance[0] + resistance[1], 2 * np.exp(_MOST_ENERGY)) / 2 - 1
    if callable(drift := equation.fields.get("drift")):
        across = _along_normals(samples.values_of(drift), samples.normals, 1)
        if across is not None:  # beside the conductance it is an energy, and then a resistance
            bend = across[1:3].mean(axis=0) - across[[0, 3]].mean(axis=0)
            of_resistance = np.abs(of_resistance) + np.nan_to_num(
                np.abs(bend) / (2 * transfer_scale + TINY)
            )
    is_open = transfer_scale > 0
    if transport.interfaces is not None:  # whose resistances hold more than D
        is_open &= ~transport.interfaces[samples.faces]
    return Defects(samples, of_resistance * is_open, ((mass[0] + mass[1]) / 2 - 1) * is_open)


def _along_normals(values: Array | None, normals: Array, rank: int) -> Array | None:
    """n·v for sampled vectors, of `rank` 1; n·Dn for numbers, diagonals or matrices, of rank 2."""
    if values is None or values[0, 0].size == 1:
        flat = None if values is None else values.reshape(4, -1)
        return flat if flat is None or rank == 2 else flat * normals[:, 0]
    if values.shape[2:] == normals.shape[1:]:
        return np.asarray(np.einsum("ksa,sa->ks", values, normals**rank))
    if values.shape[2:] == normals.shape[1:] * 2:
        return np.asarray(np.einsum("sa,ksab,sb->ks", normals, values, normals))
    return None


def with_true_resistances(process: Process) -> Process:
    """On the same cells, with each face's resistance integrated along its step."""
    cells = process.cells
    transport = process.transport
    assert transport is not None
    count = len(cells.pairs)
    pairs_of_points = int(np.clip(_QUADRATURE_WORK // count, *_QUADRATURE_POINTS)) // 2
    at_once = max(1, min(pairs_of_points, _BATCH // count))
    total = np.zeros(count)
    for places in np.array_split(
        (np.arange(pairs_of_points) + 0.5) / (2 * pairs_of_points), pairs_of_points // at_once
    ):
        samples = Samples(cells, np.tile(np.arange(count), len(places)), places.repeat(count))
        if (defects := _defects_at(process, samples)) is not None:
            total += np.bincount(samples.faces, defects.of_resistance, count)
    resistance = 1 + total / pairs_of_points
    factors = np.where(
        resistance < np.exp(_MOST_ENERGY) / (4 * pairs_of_points), 1 / resistance, 0.0
    )
    return from_transport(cells, transport.scaled(factors))
