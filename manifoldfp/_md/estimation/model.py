"""A fitted model."""

from functools import cached_property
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
from ..slow.decay import Decay
from .estimate import Estimate
from .memory import SlowMotion, original_decay, slow_motion
from .parameters import Form, Layout
from .populations import Populations
from .process import FittedProcess, Pace

USUAL_MODES = 7  # enough for the checks and the report, which then need no search of their own


class Recipe(NamedTuple):
    """What a model was made from, besides its frames."""

    layout: Layout
    estimate: Estimate | None
    given: Field | None  # D
    automatic: bool = False  # the form was "auto"
    pace: Pace = Pace()

    @property
    def form(self) -> Form:
        """A factor on one barrier makes any D vary."""
        assert self.estimate is not None
        form = self.estimate.form
        return form if self.pace.shares is None else form._replace(size_spread=1.0)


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
    effective : bool
        True if D was scaled to give the frames' slowest timescale. It is then right for long
        times only, and is not the D of short steps.
    noise : (d,) array
        The standard deviation of an error in each frame, along each coordinate; 0 where none was
        found. Motion that is far faster than the frames counts too. Only "auto" looks for it.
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
        self.samples = self._paths = samples  # `fit` splits the paths where they jump
        self.effective = recipe.pace[:2] != (1, 1)
        self.noise = np.zeros(len(samples.period))
        self.diffusion: Any = diffusion  # the caller knows which kind of field it asked for
        self.form = recipe.form.name if fitted else None
        self.lag = fitted.lag if fitted else None
        self.populations: Populations = estimate.populations if estimate else "histogram"
        self.cells: Tessellation = process.generator.cells
        self.visits, self.density = counts.visits, process.masses / self.cells.volumes
        self.free_energy = free_energy_of(self.density)
        self._counts, self._recipe, self._masses = counts, recipe, process.masses
        self._modes: Spectrum | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled fewer attributes."""
        samples = state["samples"]
        vars(self).update(_paths=samples, effective=False, noise=np.zeros(len(samples.period)))
        vars(self).update(state)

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
        reweighted = estimate is not None and estimate.form.reweighted
        return self.samples.log_weights is None and not reweighted

    def _spectrum(self, count: int) -> Spectrum:
        """The fit, the checks and the command's report all share one search for the slow modes."""
        if self._modes is None or len(self._modes.eigenvalues) < count:
            self._modes = spectrum(self.generator, count)
        return self._modes._leading(count)

    @property
    def _usual_modes(self) -> Spectrum:
        return self._spectrum(min(USUAL_MODES, len(self.cells)))

    @property
    def _slowest(self) -> float:
        """The timescale, in frames."""
        return float(self._usual_modes.timescales[1]) / (self.samples.dt or 1.0)

    @cached_property
    def _motion(self) -> SlowMotion | None:
        return slow_motion(self._counts, self._usual_modes.right[:, 1:], self._balanced)

    @cached_property
    def _original_decay(self) -> Decay | None:
        return original_decay(self._paths, self._balanced)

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
        lines = [
            f"Model: {counted(len(self.cells), 'cell')} of dimension {self.cells.dim}, "
            f"{np.median(self.visits):,.0f} frames in the median one",
            f"D {size} {length}²/{unit}, {origin}",
        ]
        if self.effective:
            lines.append("D is an effective one, scaled to give the frames' slowest timescale")
        if self.noise.any():
            sizes = ", ".join(f"{size:.3g}" for size in self.noise[:6])
            more = ", …" * (len(self.noise) > 6)
            lines.append(f"noise, or motion faster than the frames, of {sizes}{more}")
        if self.populations == "transitions":
            lines.append("populations from the transitions")
        return "\n  ".join(lines)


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
