"""A fitted model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.free_energy import free_energy_of
from ..._analysis.spectrum import Spectrum, spectrum
from ..._assembly.generator import Generator
from ..._geometry.fields import Field
from ..._geometry.tessellation import Tessellation
from ..._runtime.checks import finite_array
from ..._runtime.errors import counted
from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..samples import Samples
from .likelihood import Form


class Model:
    """What `fit` returns. Ask its `generator` for rates, in the samples' time unit.

    Attributes
    ----------
    generator : Generator
    cells : Tessellation
    diffusion : field
        A number; a diagonal matrix; or, if it varies, one of those for each cell.
    density, free_energy : (n,) arrays
        The weighted frames' density, and −log of it in kT above its minimum.
    visits : (n,) array
        The number of frames in each cell. Where it is small, the free energy is rough.
    lag : int or None
        In frames; None if D was given.
    samples : Samples
    """

    def __init__(
        self,
        generator: Generator,
        diffusion: Field,
        lag: int | None,
        samples: Samples,
        counts: Counts,
        form: Form | Field,
        current: bool,
    ) -> None:
        self.generator, self.lag, self.samples = generator, lag, samples
        self.diffusion: Any = diffusion  # the caller knows which kind of field it asked for
        self.cells: Tessellation = generator.cells
        self.visits, self.density = counts.visits, counts.masses / self.cells.volumes
        self.free_energy = free_energy_of(self.density)
        self._counts, self._form, self._current = counts, form, current
        self._modes: Spectrum | None = None

    def _spectrum(self, count: int) -> Spectrum:
        """The fit, the checks and the command's report all share one search for the slow modes."""
        if self._modes is None or len(self._modes.eigenvalues) < count:
            self._modes = spectrum(self.generator, count)
        return self._modes._leading(count)

    def assign(self, frames: ArrayLike) -> Array:
        """The cell of each of the (m, d) frames: the one with the nearest site."""
        frames, axes = finite_array(frames, "frames"), self.cells.points.shape[1]
        frames = (
            frames.reshape(-1, axes) if frames.ndim == 1 and axes in (1, len(frames)) else frames
        )
        if frames.shape[1:] != (axes,):
            raise ValueError(f"frames must have shape (m, {axes}), not {frames.shape}")
        return self._counts.partition.assign(frames).astype(np.int64)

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
            f"fitted at a lag of {counted(self.lag, 'frame')}"
            if self.lag
            else "not fitted to these frames"
        )
        return (
            f"Model: {counted(len(self.cells), 'cell')} of dimension {self.cells.dim}, "
            f"{np.median(self.visits):,.0f} frames in the median one\n"
            f"  D {size} {length}²/{unit}, {origin}"
        )


def on_torus(angles: Array) -> Array:
    """Two angles in radians as a point on a torus, for ``plot(..., positions=md.on_torus)``.

    The first goes round the hole, and the second round the tube, from its outer equator.

    Examples
    --------
    >>> mfp.md.on_torus(np.zeros((1, 2)))
    array([[3., 0., 0.]])
    """
    if np.shape(angles)[1:] != (2,):
        raise ValueError(
            f"a torus takes two angles, but the positions have shape {np.shape(angles)}"
        )
    around, through = np.transpose(angles)
    radius = 2 + np.cos(through)
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), np.sin(through)])
