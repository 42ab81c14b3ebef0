"""From parameters, or from a D that was given, to a generator."""

from typing import NamedTuple

import numpy as np

from ..._assembly.diffusion import diffusion_values, face_diffusion
from ..._assembly.generator import Generator, generator_of
from ..._assembly.process import from_face_rates
from ..._geometry.fields import Field
from ..._geometry.grids.lattice_faces import with_faces_for
from ..._geometry.tessellation import Tessellation
from ..._runtime.floats import LEAST_LOG
from ..._runtime.types import Array
from ..discretization.counting import Counts, observed_jumps
from ..samples import Samples
from .parameters import Form, Layout, Parameters
from .rates import Links, Rates


class FittedProcess(NamedTuple):
    generator: Generator
    masses: Array  # its stationary ones


class Pace(NamedTuple):
    """Factors on the fitted rates, which make D an effective one."""

    overall: float = 1.0
    barrier: float = 1.0  # a further one, for the slowest motion alone
    levels: Array | None = None  # that motion's progress in each cell, from 0 to 1
    shares: Array | None = None  # how much each cell belongs to its barrier, from 0 to 1

    def applied_to(self, parameters: Parameters) -> Parameters:
        logs = parameters.log_tensor.copy()
        logs[:, 0] += np.log(self.overall)
        if self.shares is not None:
            logs[:, 0] += np.log(self.barrier) * self.shares
        return parameters._replace(log_tensor=logs)

    def of_leaps(self, starts: Array, ends: Array) -> Array | float:
        if self.levels is None:
            return self.overall
        return self.overall * self.barrier ** np.abs(self.levels[ends] - self.levels[starts])


def fitted_process(
    layout: Layout, counts: Counts, form: Form, parameters: Parameters, keep_histogram: bool = False
) -> FittedProcess:
    cells, diffusion = layout.cells, layout.tensors(parameters.log_tensor)[0]
    links = layout.links(diffusion)
    if form.shape == "tensor":
        assert layout.graph is not None
        cells = with_faces_for(layout.graph, diffusion)
    logs = np.log(counts.masses) + parameters.reweighting[:, 0]
    masses = _as_shared_out(cells, logs, counts.masses)
    rates = _rates(links, layout.work(links, parameters), masses, counts)
    if form.driven:
        logs = from_face_rates(cells, *rates).limit().values
        masses = _as_shared_out(cells, logs, counts.masses)
    if keep_histogram:  # with the same flux across every face
        rates *= (masses / counts.masses)[cells.pairs.T]
        masses = counts.masses
    return FittedProcess(generator_of(from_face_rates(cells, *rates)), masses)


def given_process(layout: Layout, counts: Counts, diffusion: Field, masses: Array) -> FittedProcess:
    cells, size = layout.cells, len(layout.scales)
    values = diffusion_values(cells, diffusion)
    if layout.graph is not None and values.ndim > 1 and _needs_diagonal_faces(values):
        cells, links = with_faces_for(layout.graph, values), layout.links(values)
    else:
        links = layout.links(np.broadcast_to(np.eye(size), (len(cells), size, size)))
        used, flows = links.flows > 0, face_diffusion(cells, diffusion).across * cells.areas
        links = links._replace(rows=links.rows[:, used], flows=flows / cells.distances)
    rates = _rates(links, np.zeros(len(links.flows)), masses, counts, len(cells.pairs))
    return FittedProcess(generator_of(from_face_rates(cells, *rates)), masses)


def _needs_diagonal_faces(matrices: Array) -> bool:
    spreads = np.sqrt(np.einsum("ndd->nd", matrices)) + 1e-150
    values = np.linalg.eigvalsh(matrices / spreads[:, None] / spreads[:, :, None])
    return bool(1e-4 < values.min() < 1 - 1e-9)


def _rates(links: Links, work: Array, masses: Array, counts: Counts, faces: int = -1) -> Array:
    """On the links that are faces: those with any flow, unless all `faces` are listed."""
    used = (links.flows > 0) | (len(links.flows) == faces)
    volumes = counts.partition.cells.volumes
    logs, rows = np.log(masses / volumes), links.rows[:, used]
    return Rates(rows, links.flows[used], work[used], logs, volumes, counts.visits).values


def _as_shared_out(cells: Tessellation, logs: Array, totals: Array) -> Array:
    """Masses with these logs, but with as much in each component as `totals` has."""
    parts = cells.components
    peaks = np.full(parts.max() + 1, -np.inf)
    np.maximum.at(peaks, parts, logs)
    masses = np.exp(np.maximum(logs - peaks[parts], LEAST_LOG))
    return masses * (np.bincount(parts, totals) / np.bincount(parts, masses))[parts]


def with_leaps(
    process: FittedProcess, samples: Samples, counts: Counts, reweighted: bool, pace: Pace
) -> FittedProcess:
    """Join basins that no faces do, by the passages that were seen between them."""
    q, masses = process
    parts = counts.partition.cells.components
    if not parts.any():
        return process
    jumps, shares = observed_jumps(samples, counts, masses, reweighted)
    leaps = jumps.tocoo()
    leaps.data = leaps.data * pace.of_leaps(*leaps.coords)
    Q = q.Q + leaps
    Q.setdiag(0)
    return FittedProcess(Generator(Q, q.cells), masses * shares[parts])


def as_field(layout: Layout, form: Form, parameters: Parameters) -> float | Array:
    """D in the simplest way that `assemble` takes it."""
    values = layout.tensors(parameters.log_tensor)[0]
    if form.shape == "scalar":
        return values[:, 0, 0] if form.size_spread else values[0, 0, 0].item()
    values = (values + values.swapaxes(1, 2)) / 2
    values = values if form.shape == "tensor" else values * np.eye(values.shape[1])
    return values if form.name.startswith("varying") else values[0]
