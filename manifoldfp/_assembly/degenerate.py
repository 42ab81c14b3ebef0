"""Walls at which the diffusion vanishes in proportion to the distance x, as in population genetics.

Near such a wall D = D′x, and the density goes as x^(a − 1), where a is the inward drift of Itô over
D′. The wall is reached only if a < 1 (Feller, Annals of Mathematics 54, 1951), and then the density
is infinite there. Two-point fluxes miss three things, none of which falls as h²:

- The resistance of a step is that of the logarithmic mean of D.
- Only the drift takes mass through the wall.
- The first cell holds more mass than its site's density says, by a factor that is its *crowding*.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._geometry.calculus import gradient, steps_across
from .._geometry.cells import walls_of
from .._geometry.fields import Field, at_cells, at_points, is_constant
from .._geometry.tessellation import Tessellation
from .._geometry.walls import Walls
from .._runtime.errors import warn
from .._runtime.floats import TINY
from .._runtime.types import Array
from .conventions import Convention
from .diffusion import diffusion_at, diffusion_values
from .fluxes import Transport, logarithmic_mean

_NEAR = 1e-4  # of the way from the wall to the site: where the fields are read
_LINEAR = 0.5, 2.0  # the slope of D there, beside its mean slope up to the site
_VANISHED = 0.02  # of D at the site: what may be left at a wall, whose place is not exact
_STRAIGHT = 0.2  # of an array's slope: how far that of the cells around may differ
_LEAST_RISE = 6.0  # times D at the site, which a line reaches in the fourth layer
_STEEPEST_LINEAR = 4.0  # the ratio of D across a face; beside the wall it is 3
_LEAST_EXPONENT = 1e-3  # at a = 0 the wall keeps all that reaches it, and there is no density
_SINGULAR = 0.9  # a below this makes a density that cells with sites on the wall cannot hold
_SHARE_OF_THE_SLOPE = {"ito": 0.0, "stratonovich": 0.5, "fick": 1.0}  # in the drift of Itô


class NoiselessWalls(NamedTuple):
    walls: Walls
    exponents: Array  # a, for each


def noiseless_walls(
    cells: Tessellation, fields: Mapping[str, Field], convention: Convention
) -> NoiselessWalls | None:
    """None if there are none that these cells can treat."""
    diffusion = fields["diffusion"]
    if not callable(diffusion) and is_constant(diffusion_values(cells, diffusion)):
        return None
    if not len(walls := walls_of(cells)):
        return None
    depths = _layer_depths(cells, walls)
    gaps = np.where(walls.distances > _NEAR * depths, walls.distances, depths)
    feet = walls.centroids
    try:
        with np.errstate(all="ignore"):
            slopes = _slopes(cells, diffusion, walls, feet, gaps)
            if not (chosen := slopes > 0).any():
                return None
            walls = walls.rows(chosen)
            pushes = _pushes(cells, fields, walls, feet[chosen], gaps[chosen], slopes[chosen])
    except ValueError:  # a function that has no value so near the wall
        return None
    exponents = pushes + _SHARE_OF_THE_SLOPE[convention]
    is_treated = (walls.distances == gaps[chosen]) & callable(diffusion)
    if (~is_treated & (exponents > _LEAST_EXPONENT) & (exponents < _SINGULAR)).any():
        warn(
            "the diffusion vanishes at a wall, where the density is infinite, so answers may be "
            "far off and converge very slowly. Give the diffusion as a function, on cells whose "
            "sites lie off the wall: from tessellate_grid, or tessellate_points with bounds="
        )
    if not is_treated.any():
        return None
    return NoiselessWalls(walls.rows(is_treated), exponents[is_treated])


def _layer_depths(cells: Tessellation, walls: Walls) -> Array:
    """How far behind each wall's site the next layer of sites lies."""
    ends = cells.pairs.ravel()
    has_wall = np.zeros(len(cells), bool)
    has_wall[walls.cells] = True
    halves = np.flatnonzero(has_wall[ends])
    steps = steps_across(cells, halves // 2, ends[halves])
    by_cell = sparse.csr_array(
        (np.ones(len(halves)), (ends[halves], np.arange(len(halves)))), (len(cells), len(halves))
    )
    rows, entries = by_cell[walls.cells].nonzero()
    depths = np.zeros(len(walls))
    np.maximum.at(depths, rows, -np.einsum("ea,ea->e", steps[entries], walls.normals[rows]))
    return depths


def _across(values: Array, normals: Array) -> Array:
    return values if values.ndim == 1 else np.einsum("wa,wab,wb->w", normals, values, normals)


def _slopes(cells: Tessellation, diffusion: Field, walls: Walls, feet: Array, gaps: Array) -> Array:
    """D′ at each wall where D vanishes linearly, and 0 at the others."""
    if callable(diffusion):
        near, further, far = (
            _across(diffusion_at(diffusion, feet - walls.normals * x[:, None]), walls.normals)
            for x in (_NEAR * gaps, 2 * _NEAR * gaps, gaps)
        )
        slopes = (further - near) / (_NEAR * gaps)
        is_linear = (slopes * gaps > _LINEAR[0] * far) & (slopes * gaps < _LINEAR[1] * far)
        return np.where(is_linear & (np.abs(near) < _VANISHED * far), slopes, 0.0)
    return _slopes_of_array(cells, diffusion_values(cells, diffusion), walls, gaps)


def _slopes_of_array(cells: Tessellation, values: Array, walls: Walls, gaps: Array) -> Array:
    """A rough array may point at 0 by chance, so the cells around must have the same slope."""
    gradients = gradient(cells, values.reshape(len(cells), -1)).reshape(len(cells), -1)
    ends = cells.pairs.ravel(), cells.pairs[:, ::-1].ravel()
    neighbors = sparse.csr_array((np.ones(cells.pairs.size), ends), (len(cells),) * 2)[walls.cells]
    own = gradients[walls.cells]
    departures = neighbors @ gradients / (neighbors.sum(axis=1)[:, None] + TINY) - own
    is_straight = np.abs(departures).sum(axis=1) < _STRAIGHT * np.abs(own).sum(axis=1)
    inward = -np.einsum("wa,wak->wk", walls.normals, own.reshape(*walls.normals.shape, -1))
    slopes = _across(inward.reshape(values[walls.cells].shape), walls.normals)
    left = _across(values[walls.cells], walls.normals) - slopes * walls.distances
    goes_on = values.max() > _LEAST_RISE * slopes * gaps
    vanishes = np.abs(left) < _VANISHED * slopes * gaps
    return np.where(vanishes & is_straight & goes_on, slopes, 0.0)


def _pushes(
    cells: Tessellation,
    fields: Mapping[str, Field],
    walls: Walls,
    feet: Array,
    gaps: Array,
    slopes: Array,
) -> Array:
    """What the drift and the potential add to the exponent at each wall."""
    near = -walls.normals * (_NEAR * gaps)[:, None]
    pushes = np.zeros(len(walls))
    shape = cells.points.shape[1:]
    if callable(drift := fields.get("drift")):
        pushes -= (
            np.einsum("wa,wa->w", at_points(drift, feet + near, "drift", (shape,)), walls.normals)
            / slopes
        )
    elif drift is not None:
        values = at_cells(cells, drift, "drift", shape)
        slants = gradient(cells, values)[walls.cells]
        outward = np.einsum("wa,wa->w", values[walls.cells], walls.normals)
        pushes -= (outward + _across(slants, walls.normals) * walls.distances) / slopes
    if callable(potential := fields.get("potential")):  # only a logarithm counts
        first, second = (at_points(potential, feet + k * near, "potential") for k in (1, 2))
        pushes += (first - second) / np.log(2)
    return pushes


def with_linear_diffusion(cells: Tessellation, diffusion: Field, across: Array) -> Array:
    """n·Dn on the faces, which was `across`, as it is for a D that is linear between the sites."""
    values = diffusion_values(cells, diffusion)
    near, far = (_across(values[side], cells.normals) for side in cells.pairs.T)
    is_linear = np.maximum(near, far) < _STEEPEST_LINEAR * np.minimum(near, far)
    return np.where(is_linear, logarithmic_mean(near, far), across)


def with_crowding(cells: Tessellation, transport: Transport, found: NoiselessWalls) -> Transport:
    walls, exponents = found
    a = np.where(exponents > _LEAST_EXPONENT, np.minimum(exponents, 1.0), 1.0)
    reach = 1 + _layer_depths(cells, walls) / (2 * walls.distances)  # of the cell, in gaps
    # The mean of x^(a − 1) over the cell. Pieces of one wall count once, and two walls twice.
    logs = (a - 1) * np.log(reach) - np.log(a)
    axes = np.abs(walls.normals).argmax(axis=1)
    by_axis = np.zeros((len(cells), walls.normals.shape[1]))
    np.maximum.at(by_axis, (walls.cells, axes), logs)
    crowding = np.zeros(len(cells))
    crowding[walls.cells] = np.exp(by_axis[walls.cells].sum(axis=1))
    transfer = transport.transfer() / _slowdowns(cells, crowding)
    return transport._replace(given_transfer=transfer, crowding=crowding)


def without_crowding(cells: Tessellation, transport: Transport, emptied: Array) -> Transport:
    """A wall that absorbs leaves no such layer, so the `emptied` cells have none."""
    assert transport.crowding is not None
    crowding = np.where(emptied, np.minimum(transport.crowding, 1.0), transport.crowding)
    factors = _slowdowns(cells, transport.crowding) / _slowdowns(cells, crowding)
    return transport._replace(given_transfer=transport.transfer() * factors, crowding=crowding)


def _slowdowns(cells: Tessellation, crowding: Array) -> Array:
    """(2, m): by how much a jump out of a crowded layer is rarer. Those along it are not."""
    ends = np.maximum(crowding, 1.0)[cells.pairs.T]
    return np.maximum(ends / ends[::-1], 1.0)
