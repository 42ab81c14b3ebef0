"""The steady current of a driven system."""

import numpy as np
from scipy import sparse

from ..._assembly.incompressible import project
from ..._geometry.calculus import shortest_image
from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..samples import Samples
from .rates import area_per_mass


def steady_velocity(samples: Samples, counts: Counts) -> Array:
    """J/π across each face, free of divergence.

    A step credited half to either end is a Stratonovich average, in which all that is reversible
    cancels.
    """
    cells = counts.partition.cells
    count, (i, j) = len(cells), cells.pairs.T
    moved = np.zeros(cells.points.shape)
    for run, labels in zip(samples.runs, counts.labels, strict=True):
        for axis, steps in enumerate(shortest_image(np.diff(run, axis=0), cells.period).T):
            moved[:, axis] += sum(
                np.bincount(end, steps, count) for end in (labels[1:], labels[:-1])
            )
    moved /= 2 * (samples.dt or 1.0) * (len(samples) - len(samples.runs))
    current, density = moved / cells.volumes[:, None], counts.masses / cells.volumes
    if cells.dim > 1:  # noise would count as entropy production, so neighbours are pooled
        links = sparse.csr_array((np.ones(len(i)), (i, j)), shape=(count, count))
        links = links + links.T + sparse.eye_array(count)
        masses, pooled = counts.masses[:, None], (links @ counts.masses)[:, None]
        velocity = links @ moved / pooled
        velocity += links @ (moved - masses * velocity) / pooled  # restores what pooling flattened
        current = velocity * density[:, None]
    area_ratios = area_per_mass(counts)
    on_faces = area_ratios[0] * counts.masses[i] / cells.areas
    flow = ((current[i] + current[j]) * cells.normals).sum(axis=1) / 2
    # On a ring the plain mean of J is the net winding, which is known best; elsewhere the noise in
    # J goes with the root of π, and the projection allows for that.
    conductance = (on_faces.min() / on_faces if cells.dim == 1 else 1.0) / cells.distances
    return project(cells, flow / on_faces, conductance, area_ratios)[0]
