"""Two-point fluxes: the paper's upwind scheme, and that of Scharfetter and Gummel (1969).

As in Patankar's "Numerical heat transfer and fluid flow", the *conductance* of a face is D/h, per
unit area, and the cell Péclet number P is the velocity across it over that.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import sparse

from .._runtime.types import Array

Scheme = Literal["sg", "upwind", "high"]
SCHEMES = get_args(Scheme)
_NEARLY_EQUAL = 1e-6  # two numbers so close have their plain mean as the logarithmic one
_LEAST_PECLET = 1e-100  # below it, P/(exp(P) − 1) is 1 and the quotient may be 0/0


class FaceDetail(NamedTuple):
    """What scheme="high" needs on uneven cells, beyond one velocity a face. See `FaceValues`."""

    tilt: Array | float = 0.0  # of the drift
    extra_velocity: Array | float = 0.0  # from the potential's `extra_rise`


class Transport(NamedTuple):
    """An equation's coefficients on the faces of some cells."""

    scheme: Scheme
    conductance: Array
    velocity: Array  # the whole drift, from i to j
    # The flux per unit area and unit density, if it is not the scheme's formula of the two above.
    given_transfer: Array | None = None
    barred: Array | None = None  # the cells in which the potential is infinite
    balanced: bool = False  # the stationary density was prescribed, and so is exact
    resolved: Array | None = None  # each face's share of scheme="high"; the rest is `sg`
    detail: FaceDetail | None = None
    crowding: Array | None = None  # at least 1 in the cells at a wall with no noise, and else 0
    interfaces: Array | None = None  # a mask of the faces at which a field or the density jumps
    # Rates that cross no face: switches and restarts. Rows after those of the cells are relays.
    jumps: sparse.csr_array | None = None
    restarts: Array | None = None  # (2, n): those at a rate, and those on reaching a region

    def scaled(self, factors: Array) -> "Transport":
        """With the flux across each face multiplied by its factor."""
        transfer = self.given_transfer
        return self._replace(
            conductance=self.conductance * factors,
            velocity=self.velocity * factors,
            given_transfer=None if transfer is None else transfer * factors,
        )

    def with_interfaces(self, faces: Array) -> "Transport":
        return self._replace(
            interfaces=faces if self.interfaces is None else faces | self.interfaces
        )

    def transfer(self, faces: Array | slice = slice(None)) -> Array:
        """(2, faces): the flux per unit area and unit density, out of i and out of j."""
        if self.given_transfer is not None:
            return self.given_transfer[:, faces]
        return transfer_velocities(self.conductance[faces], self.velocity[faces], self.scheme)


def fitted_conductance(conductance: Array, velocity: Array) -> Array:
    """(D/h) B(|P|): Scharfetter–Gummel is upwind with this in place of D/h. Finite at D = 0."""
    speed = np.abs(velocity)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
        peclet = speed / conductance
        fitted = np.where(peclet > _LEAST_PECLET, speed / np.expm1(peclet), conductance)
    return fitted


def transfer_velocities(conductance: Array, velocity: Array, scheme: Scheme) -> Array:
    """The flux per unit area and unit density, forward and backward across each face."""
    if scheme != "upwind":
        conductance = fitted_conductance(conductance, velocity)
    result = np.empty((2, len(velocity)))
    np.maximum(velocity, 0, out=result[0])
    np.maximum(-velocity, 0, out=result[1])
    result += conductance
    return result


def face_density_ratios(rise: Array, scheme: Scheme) -> Array:
    """π on each face over π in its two cells, given the rise of log π from one to the other."""
    if scheme == "upwind":
        return (1 + np.exp([rise, -rise])) / 2
    return transfer_velocities(np.ones(len(rise)), rise, scheme)


def ramp(values: Array, start: float | Array, stop: float | Array) -> Array:
    """0 up to `start` and 1 from `stop` on, with a smooth step between."""
    share = np.clip((values - start) / (stop - start), 0.0, 1.0)
    return share * share * (3 - 2 * share)


def largest_on_faces(pairs: Array, values: Array, count: int) -> Array:
    """For each cell, the largest of its faces' `values`, or 0."""
    largest = np.zeros(count)
    for side in pairs.T:
        np.maximum.at(largest, side, values)
    return largest


def logarithmic_mean(a: Array, b: Array) -> Array:
    """0 unless both are positive. It is the conductance for which `sg` has these two flows."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        mean = (a - b) / (np.log(a) - np.log(b))
    mean = np.where(np.abs(a - b) > _NEARLY_EQUAL * a, mean, (a + b) / 2)
    return np.where((a > 0) & (b > 0), mean, 0.0)
