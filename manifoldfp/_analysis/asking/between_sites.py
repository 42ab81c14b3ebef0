"""Asking an equation's functions about the points between the sites, which assembly never sees.

Each sampled face is looked at in two places, as far from its one site as from its other. Their mean
less that of the sites is then zero for a linear function.
"""

from typing import NamedTuple

import numpy as np

from ..._assembly.process import Process, from_transport
from ..._geometry.calculus import steps_across
from ..._geometry.cells import Cells
from ..._geometry.functions import PositionFunction, attempt
from ..._geometry.regions.crossings import into_period
from ..._runtime.floats import TINY
from ..._runtime.types import Array

_LEAST_SAMPLES = 512  # so that on a line, too, a fence much thinner than a cell is met
_USUAL_SAMPLES = 16_384  # or an eighth of the faces, if that is more
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly, and fall in step with no lattice
_HIDDEN = 1.0  # a relative change of resistance so large is a feature that the sites miss
_MOST_ENERGY = 30.0  # kT: as good as a fence, and still finite
_QUADRATURE_WORK = 1_000_000  # points, over all faces
_QUADRATURE_POINTS = 16, 1024  # on one face, at the least and at the most


class Samples(NamedTuple):
    faces: Array
    places: Array  # along each step, from 0 at site i to 1 at site j
    weight: float  # the number of faces that each stands for


class Defects(NamedTuple):
    """The relative changes that the fields would make on the sampled faces, if they were seen."""

    samples: Samples
    of_resistance: Array
    of_mass: Array

    @property
    def has_hidden_features(self) -> bool:
        return bool(np.abs(self.of_resistance).max(initial=0) > _HIDDEN)


def samples_of(cells: Cells, all_faces: bool) -> Samples:
    count = len(cells.pairs)
    wanted = count if all_faces else min(count, max(_USUAL_SAMPLES, count // 8))
    numbers = np.arange(max(wanted, _LEAST_SAMPLES) if count else 0)
    places = (numbers * _GOLDEN + 0.25) % 1.0
    if len(numbers) >= count:
        faces = numbers % max(count, 1)
    else:  # not a stride, which on a lattice would always pick faces that look one way
        faces = ((numbers + (numbers * np.sqrt(2)) % 1.0) * (count / len(numbers))).astype(np.int64)
    return Samples(faces, places, count / max(len(numbers), 1))


def sampled(function: PositionFunction, cells: Cells, samples: Samples) -> Array | None:
    """(4, samples, …): the values at site i, in the two places, and at site j; None if it fails.

    All are asked for at once, with the outermost sites, in case it scales by their extent.
    """
    i, j = cells.pairs[samples.faces].T
    starts = cells.points[i]
    steps = steps_across(cells, samples.faces, i)
    shifts = samples.places[:, None] * steps
    inner = into_period(cells)(np.concatenate([starts + shifts, starts + steps - shifts]))
    points = np.concatenate([starts, inner, cells.points[j], cells._outermost_sites])
    values = attempt(function, points)
    if values is None or values.shape[:1] != (len(points),):
        return None
    return values[: 4 * len(i)].reshape(4, len(i), *values.shape[1:])


def defects_of(process: Process, samples: Samples) -> Defects | None:
    """None if there is no function to ask."""
    equation = process.intact_equation
    if (
        equation is None
        or not any(map(callable, equation.fields.values()))
        or not len(samples.faces)
    ):
        return None
    cells = process.cells
    transport = process.transport
    assert transport is not None
    resistance = mass = np.ones((2, len(samples.faces)))
    if (function := equation.energy_function()) is not None:
        energies = sampled(function, cells, samples)
        if energies is not None and energies[0].size == len(samples.faces):
            near, *between, far = energies.reshape(4, -1)
            rise = samples.places * (far - near)
            excess = np.array(between) - [near + rise, far - rise]
            excess = np.nan_to_num(excess).clip(-_MOST_ENERGY, _MOST_ENERGY)
            resistance = np.exp(excess)
            mass = np.exp(-excess)
    if callable(diffusion := equation.fields["diffusion"]):
        across = _along_normals(sampled(diffusion, cells, samples), cells, samples, 2)
        if across is not None:
            assumed = (transport.conductance * cells.distances)[samples.faces]
            resistance = resistance * np.where(assumed > 0, assumed / across[1:3], 1.0)
    of_resistance = np.nan_to_num(resistance.mean(axis=0) - 1, posinf=np.exp(_MOST_ENERGY))
    if callable(drift := equation.fields.get("drift")):
        across = _along_normals(sampled(drift, cells, samples), cells, samples, 1)
        if across is not None:  # beside the conductance it is an energy, and then a resistance
            bend = across[1:3].mean(axis=0) - across[[0, 3]].mean(axis=0)
            scale = (transport.conductance + np.abs(transport.velocity))[samples.faces]
            of_resistance = np.abs(of_resistance) + np.nan_to_num(np.abs(bend) / (2 * scale + TINY))
    is_open = transport.conductance[samples.faces] + np.abs(transport.velocity[samples.faces]) > 0
    return Defects(samples, of_resistance * is_open, (mass.mean(axis=0) - 1) * is_open)


def _along_normals(values: Array | None, cells: Cells, samples: Samples, rank: int) -> Array | None:
    """n·v for sampled vectors, of `rank` 1; n·Dn for numbers, diagonals or matrices, of rank 2."""
    if values is None or values[0, 0].size == 1:
        flat = None if values is None else values.reshape(4, -1)
        return flat if flat is None or rank == 2 else flat * cells.normals[samples.faces, 0]
    normals = cells.normals[samples.faces]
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
    at_once = max(1, min(pairs_of_points, _USUAL_SAMPLES // count))
    total = np.zeros(count)
    for places in np.array_split(
        (np.arange(pairs_of_points) + 0.5) / (2 * pairs_of_points), pairs_of_points // at_once
    ):
        samples = Samples(np.tile(np.arange(count), len(places)), places.repeat(count), 1.0)
        if (defects := defects_of(process, samples)) is not None:
            total += np.bincount(samples.faces, defects.of_resistance, count)
    resistance = 1 + total / pairs_of_points
    factors = np.where(
        resistance < np.exp(_MOST_ENERGY) / (4 * pairs_of_points), 1 / resistance, 0.0
    )
    scaled = transport._replace(
        conductance=transport.conductance * factors,
        velocity=transport.velocity * factors,
        given_transfer=transport.transfer() * factors,
    )
    return from_transport(cells, scaled)
