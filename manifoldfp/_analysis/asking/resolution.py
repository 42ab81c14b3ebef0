"""How well the cells resolve an answer, judged from that answer alone, face by face.

The sum is a rough relative error, which says whether a comparison is worth its cost. The terms say
where to refine. Each is the leading error of the two-point scheme for a wave, and so of order h².
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._assembly.exits import Exit
from ..._assembly.process import Process
from ..._geometry.calculus import squared_stretches, steps_across
from ..._geometry.cells import Cells
from ..._geometry.functions import PositionFunction
from ..._geometry.grids.domain import lattice_of
from ..._geometry.transfer import Marks
from ..._runtime.floats import LEAST_LOG, TINY
from ..._runtime.types import Array
from .between_sites import Samples, sampled_defects, samples_of
from .curvature import squared_second_differences
from .profiles import Amount, Profile, Spread, Variation

_OF_CURVATURE = 1 / 12  # times (kh)²: the error of a wave's decay rate
# Times the square of a step's share of the range. It sees a function that lives on a single step.
_OF_JUMPS = 0.12
_OF_UPWINDING = 0.75  # third-order upwinding damps a wave as this much of |velocity| would conduct
_LEAST_DIFFUSION = 0.01  # of |velocity|, which stands in where D is zero
_OF_RESTING_DENSITY = 1 / 24  # times (h/σ)²: the error of the midpoint rule
_OF_MOVING_DENSITY = 1 / 10  # that of a lattice walk beside a Gaussian, in L¹
_LONGEST_FLIGHT = 40.0  # a Péclet number; over it, a pulse soon leaves what it has crossed behind
_OF_FLIGHT = 1 / 8
_OF_WINDOW_ENDS = 0.3  # of the energy between such a cell and its wall
_OF_ANY_FUNCTION = 0.08  # times (h/L)²; a tenth of what a cosine has
_OF_INTERFACES = 20.0  # over the square of the number of faces along one
_OF_STAIRCASES = 0.3  # of the volume that they misplace, most of which cancels
_ROUNDING = 1e-9  # of a function's value: a smaller rise is noise, which a deep well would magnify
_MOST_FROM_ONE_SAMPLE = 0.05  # enough to call for a comparison, and no more


class LocalErrors(NamedTuple):
    on_faces: Array
    in_cells: Array
    largest_defect: float = 0.0  # of a face's resistance, from what lies between its sites

    @property
    def total(self) -> float:
        return float(self.on_faces.sum() + self.in_cells.sum())

    def marks(self, share: float) -> Marks:
        """The largest terms, until they hold this share of the sum (Dörfler, 1996)."""
        terms = np.sort(np.concatenate([self.on_faces, self.in_cells]))
        sums = np.cumsum(terms)
        least = terms[
            np.searchsorted(sums, (1 - share) * sums[-1], "right").clip(max=len(sums) - 1)
        ]
        least = max(least * (1 - 1e-6), TINY)  # terms that symmetry makes equal go together
        return Marks(self.in_cells >= least, self.on_faces >= least)


def local_errors(
    process: Process, profiles: Sequence[Profile], all_faces: bool = False
) -> LocalErrors:
    """With `all_faces`, the fields are sampled on every face, and not only on many."""
    screen = _Screen(process, all_faces)
    for profile in profiles:
        match profile:
            case Variation():
                screen.add_variation(profile)
            case Spread():
                screen.add_spread(profile)
            case Amount(field) if callable(field):
                screen.add_amount(field)
    defect = 0.0 if screen.defects is None else screen.defects.largest
    screen.on_faces[~np.isfinite(screen.on_faces)] = 0.0
    return LocalErrors(screen.on_faces, screen.in_cells, defect)


class _Screen:
    def __init__(self, process: Process, all_faces: bool) -> None:
        assert process.transport is not None
        self._process = process
        self._transport = process.transport
        self._cells = cells = process.cells
        self._all_faces = all_faces
        self._i, self._j = np.ascontiguousarray(cells.pairs.T)
        self.on_faces = np.zeros(len(cells.pairs))
        self.in_cells = np.zeros(len(cells))
        self.in_cells += (
            _OF_STAIRCASES * cells._domain.misplaced_volumes(cells) / cells.volumes.sum()
        )
        self.defects = sampled_defects(process, all_faces)

    @cached_property
    def _face_volumes(self) -> Array:
        return self._cells.areas * self._cells.distances / self._cells.dim

    @cached_property
    def _stretches(self) -> Array | float:
        return squared_stretches(self._cells)

    def _add_sampled(self, samples: Samples, terms: Array) -> None:
        terms = np.minimum(np.abs(terms) * samples.weight, _MOST_FROM_ONE_SAMPLE)
        np.add.at(self.on_faces, samples.faces, terms)

    def add_variation(self, profile: Variation) -> None:
        cells = self._cells
        values = profile.values
        is_known = np.isfinite(values)
        if self._process.barred is not None:
            is_known &= ~self._process.barred
        values = np.where(is_known, values, 0.0)
        near = values[self._i]
        far = values[self._j]
        used = np.ones(len(near), bool) if is_known.all() else is_known[self._i] & is_known[self._j]
        fractions: Array | float = 1.0
        if profile.exits:
            used, fractions = self._up_to_exits(profile.exits, used)
        rises = far - near + profile.seams
        rises *= used & (np.abs(rises) > _ROUNDING * np.abs(near))
        extent = np.ptp(values[is_known]) if is_known.any() else 0.0
        extent = max(extent, np.abs(values).max() * profile.vanishes_at_exits)
        if not extent:
            return
        rises /= extent
        if (interfaces := self._transport.interfaces) is not None:  # a kink or a jump is due there
            used = used & ~interfaces
        curvatures = squared_second_differences(cells, rises, fractions, used)
        for way in profile.exits:
            if not way.edge.sharp:  # the steps of a mask are what the user asked for
                beside = np.zeros(len(cells), bool)
                beside[way.edge.outer] = True
                curvatures[beside[self._i] | beside[self._j]] = 0.0
        for log_weights in profile.log_weights:
            self._add_energy(
                profile, values / extent, rises * rises, curvatures, fractions, log_weights
            )

    def _up_to_exits(self, exits: Sequence[Exit], used: Array) -> tuple[Array, Array]:
        """The faces that are not inside a region, and the share of each step that is outside."""
        cells = self._cells
        fractions = np.ones(len(used))
        for edge in (way.edge for way in exits):
            if not edge.inside.any():
                continue
            used = used & ~(edge.inside[self._i] & edge.inside[self._j])
            fractions[edge.faces] = edge.fractions
            if len(edge.walls):  # a site on a wall stands for a sliver, if another lies behind it
                has_no_inside = edge.inside.copy()
                has_no_inside[edge.inner] = False
                self.in_cells += has_no_inside * cells.volumes / cells.volumes.sum()
        return used, fractions

    def _add_energy(
        self,
        profile: Variation,
        values: Array,
        squares: Array,
        curvatures: Array,
        fractions: Array | float,
        log_weights: Array | None,
    ) -> None:
        """`values` have the range 1, and `squares` are those of their rises."""
        cells = self._cells
        conductance = self._transport.conductance
        velocity = self._transport.velocity
        areas = cells.areas
        weights: Array | float = 1.0
        if log_weights is not None:
            logs = np.maximum(log_weights - log_weights.max(), LEAST_LOG)
            weights = np.exp(logs)
            near = logs[self._i]
            far = logs[self._j]
            areas = areas * np.exp((near + far) / 2)
            velocity = velocity - conductance * (far - near) if self._process.is_high else velocity
        speed = np.abs(velocity)
        stiffness = areas * (conductance / fractions + _LEAST_DIFFUSION * speed)
        energies = stiffness * squares
        at_walls = np.zeros(len(cells))
        for way in profile.exits if profile.vanishes_at_exits else ():
            if len(way.edge.walls) and way.edge.takes_all:
                at_walls += way.leak * cells.volumes * weights * values * values
        if not (total := energies.sum() + at_walls.sum()) > 0:
            return
        scale = profile.importance / len(profile.log_weights) / total
        energies *= self._stretches
        if self._process.is_high:
            stiffness += areas * _OF_UPWINDING * speed
        of_jumps = _OF_JUMPS * energies * squares
        if (interfaces := self._transport.interfaces) is not None:
            of_jumps[interfaces] = energies[interfaces] * self._roughness(interfaces)
        self.on_faces += scale * (_OF_CURVATURE * stiffness * curvatures + of_jumps)
        if at_walls.any():
            of_jumps = _OF_JUMPS * (2 * values) ** 2  # over half a step
            self.in_cells += (
                scale * at_walls * (of_jumps + _OF_WINDOW_ENDS * self._window_ends(profile.exits))
            )
        if self.defects is not None:
            samples = self.defects.samples
            self._add_sampled(samples, scale * energies[samples.faces] * self.defects.of_resistance)

    def _roughness(self, faces: Array) -> float:
        """About (h/R)² for an interface of the radius R that has these faces."""
        dim = self._cells.dim
        across = np.count_nonzero(faces) ** (1 / (dim - 1)) if dim > 1 else len(self._cells)
        return float(_OF_INTERFACES / max(across, 1) ** 2)

    def _window_ends(self, exits: Sequence[Exit]) -> Array:
        """A mask of the cells beside a wall that reflects, where the flux is singular."""
        reflects = self._cells.rim & ~np.any([way.touched for way in exits], axis=0)
        ends = np.zeros(len(reflects), bool)
        ends[self._i[reflects[self._j]]] = ends[self._j[reflects[self._i]]] = True
        return ends

    def add_spread(self, profile: Spread) -> None:
        density = np.abs(profile.density)
        if not (mass := density @ self._cells.volumes) > 0:
            return
        near = density[self._i] / mass
        far = density[self._j] / mass
        means = (near + far) / 2
        terms = self._stretches * self._face_volumes * (far - near) ** 2 / (means + TINY)
        if self._process.barred is not None:
            terms *= ~(self._process.barred[self._i] | self._process.barred[self._j])
        if (interfaces := self._transport.interfaces) is not None:
            terms[interfaces] *= np.sqrt(self._roughness(interfaces)).clip(max=1.0)
        terms *= _OF_MOVING_DENSITY if profile.is_moving else _OF_RESTING_DENSITY
        if profile.is_moving and self._process.is_high:
            peclet = np.abs(self._transport.velocity) / (self._transport.conductance + TINY)
            terms *= 1 + _OF_FLIGHT * np.minimum(peclet, _LONGEST_FLIGHT)
        self.on_faces += terms
        if self.defects is not None:
            faces = self.defects.samples.faces
            defects = np.abs(self.defects.of_mass) / 2
            if profile.is_moving or not self._process.chain.reversible:
                defects = defects + np.abs(self.defects.of_resistance) / 2
            self._add_sampled(
                self.defects.samples, (self._face_volumes[faces] * means[faces]) * defects
            )

    def add_amount(self, function: PositionFunction) -> None:
        samples = samples_of(self._cells, self._all_faces)
        values = samples.values_of(function)
        if values is None or values[0].size != len(samples.faces):
            return
        values = np.nan_to_num(values.reshape(4, -1), posinf=0.0, neginf=0.0)
        volumes = self._face_volumes[samples.faces]
        amount = samples.weight * volumes @ np.abs(values).mean(axis=0)
        bends = values[1:3].mean(axis=0) - values[[0, 3]].mean(axis=0)
        self._add_sampled(samples, volumes * bends / (2 * amount + TINY))


def errors_of_any_function(cells: Cells) -> Array:
    """On each face, the error of a wave as long as the domain: what no question can rule out."""
    extents = np.ptp(cells.points, axis=0)
    if lattice_of(cells) is None:  # whose axes alone may have units of their own
        extents = np.full(len(extents), np.linalg.norm(extents))
    steps = steps_across(cells, slice(None), cells.pairs[:, 0]) / (extents + TINY)
    volumes = cells.areas * cells.distances / cells.dim
    return np.asarray(
        _OF_ANY_FUNCTION * np.einsum("ma,ma->m", steps, steps) * volumes / cells.volumes.sum()
    )
