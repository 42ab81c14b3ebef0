"""A fitted model."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.free_energy import free_energy_of
from ..._analysis.spectrum import Spectrum, spectrum
from ..._assembly.diffusion import diffusion_values
from ..._assembly.generator import with_time_unit
from ..._geometry.calculus import shortest_image
from ..._geometry.fields import Field
from ..._geometry.functions import can_pickle
from ..._geometry.regions.crossings import verdicts
from ..._geometry.regions.masks import CellRegion, region_mask
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import finite_array, whole_number
from ..._runtime.errors import counted
from ..._runtime.notebook import notebook_html
from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..samples import Samples, axis_scales
from .estimate import Estimate
from .parameters import Layout
from .populations import Populations
from .process import FittedProcess


class Recipe(NamedTuple):
    """What a model was made from, besides its frames."""

    layout: Layout
    estimate: Estimate | None
    given: Field | None  # D


class Model:
    """What `fit` returns. Ask its `generator` for rates, in the samples' time unit.

    Attributes
    ----------
    generator : Generator
    cells : Tessellation
    diffusion : field
        A number; a matrix; or, if it varies, one of those for each cell.
    form : str or None
        What was fitted, as `fit` names it; None if D was given.
    populations : {"histogram", "transitions"}
        Where the density comes from.
    density, free_energy : (n,) arrays
        The stationary density, and −log of it in kT above its minimum.
    visits : (n,) array
        The number of frames in each cell. Where it is small, the free energy is rough.
    lag : int or None
        In frames; None if D was given.
    samples : Samples
    """

    def __init__(
        self,
        process: FittedProcess,
        diffusion: Field,
        samples: Samples,
        counts: Counts,
        recipe: Recipe,
    ) -> None:
        estimate, fitted = recipe.estimate, recipe.estimate if recipe.given is None else None
        self.generator = with_time_unit(process.generator, samples.time_unit)
        self.samples = samples
        self.diffusion: Any = diffusion  # the caller knows which kind of field it asked for
        self.form = fitted.form.name if fitted else None
        self.lag = fitted.lag if fitted else None
        self.populations: Populations = estimate.populations if estimate else "histogram"
        self.cells: Tessellation = process.generator.cells
        self.visits, self.density = counts.visits, process.masses / self.cells.volumes
        self.free_energy = free_energy_of(self.density)
        self._counts, self._recipe, self._masses = counts, recipe, process.masses
        self._modes: Spectrum | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A D that was given as a lambda is pickled as its values at the cells."""
        state = vars(self) | {"_modes": None}
        if not can_pickle(given := self._recipe.given):
            assert given is not None
            values = diffusion_values(self.cells, given)
            state |= {"diffusion": values, "_recipe": self._recipe._replace(given=values)}
        return state

    @property
    def _balanced(self) -> bool:
        """Whether the frames pass as often from one cell to another as back."""
        estimate = self._recipe.estimate
        return estimate is None or not estimate.form.reweighted

    def _spectrum(self, count: int) -> Spectrum:
        """The fit, the checks and the command's report all share one search for the slow modes."""
        if self._modes is None or len(self._modes.eigenvalues) < count:
            self._modes = spectrum(self.generator, count)
        return self._modes._leading(count)

    def assign(self, frames: ArrayLike) -> Array:
        """The cell of each frame: the one with the nearest site.

        Parameters
        ----------
        frames : (m, d) array
            In the coordinates of the samples.

        Returns
        -------
        (m,) array
            Cell indices.
        """
        frames, axes = finite_array(frames, "frames"), self.cells.points.shape[1]
        frames = (
            frames.reshape(-1, axes) if frames.ndim == 1 and axes in (1, len(frames)) else frames
        )
        if frames.shape[1:] != (axes,):
            raise ValueError(f"frames must have shape (m, {axes}), not {frames.shape}")
        return self._counts.partition.assign(frames).astype(np.int64)

    def frames_in(self, region: CellRegion, count: int | None = None) -> Array:
        """The frames that lie in a region.

        The most typical come first: those in the densest cells, and there those nearest the site.

        Parameters
        ----------
        region : region
            A function of positions is asked about each frame itself.
        count : int, optional
            At most so many; by default all.

        Returns
        -------
        (m, 2) array
            The run of each, and its number within that run, for `write_structures`.
        """
        samples, labels = self.samples, np.concatenate(self._counts.labels)
        frames = samples.frames
        if callable(region):
            inside = np.flatnonzero(verdicts(region, frames, "region"))
        else:
            inside = np.flatnonzero(region_mask(self.cells, region, "region")[labels])
        if not len(inside):
            raise ValueError("no frame lies in this region; widen it")
        labels = labels[inside]
        arms = shortest_image(frames[inside] - self.cells.points[labels], samples.period)
        order = np.lexsort(
            (((arms / axis_scales(samples)) ** 2).sum(axis=1), -self.density[labels])
        )
        chosen = inside[order[: None if count is None else whole_number(count, "count")]]
        starts = np.cumsum([0] + [len(run) for run in samples.runs])
        runs = np.searchsorted(starts, chosen, "right") - 1
        return np.column_stack([runs, chosen - starts[runs]])

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        unit, values = self.samples.time_unit.removesuffix("s"), self.diffusion
        unit = self.samples.time_unit if len(unit) < 3 else unit
        if callable(values):
            size = "as given"
        elif np.ndim(values) == 0:
            size = f"{values:.4g}"
        else:
            values = np.diagonal(values, axis1=-2, axis2=-1) if np.ndim(values) > 1 else values
            size = f"{np.min(values):.4g} to {np.max(values):.4g}"
        length = "rad" if np.allclose(self.samples.period, 2 * np.pi) else "(coordinate unit)"
        origin = (
            f"{self.form}, fitted at a lag of {counted(self.lag, 'frame')}"
            if self.lag
            else "not fitted to these frames"
        )
        return (
            f"Model: {counted(len(self.cells), 'cell')} of dimension {self.cells.dim}, "
            f"{np.median(self.visits):,.0f} frames in the median one\n"
            f"  D {size} {length}²/{unit}, {origin}"
            + "\n  populations from the transitions"
            * (self.populations == "transitions")
        )


def on_torus(angles: Array) -> Array:
    """Two angles as a point on a torus, for ``plot(..., positions=md.on_torus)``.

    Parameters
    ----------
    angles : (m, 2) array
        In radians. The first goes round the hole, and the second round the tube, from its outer
        equator.

    Returns
    -------
    (m, 3) array
        Positions in space.

    See Also
    --------
    manifoldfp.plot : Takes it as ``positions``.

    Examples
    --------
    The outer equator, and the top of the tube a quarter turn further on:

    >>> mfp.md.on_torus(np.array([[0, 0], [np.pi / 2, np.pi / 2]])).round(9)
    array([[3., 0., 0.],
           [0., 2., 1.]])
    """
    if np.shape(angles)[1:] != (2,):
        raise ValueError(
            f"a torus takes two angles, but the positions have shape {np.shape(angles)}"
        )
    around, through = np.transpose(angles)
    radius = 2 + np.cos(through)
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), np.sin(through)])
