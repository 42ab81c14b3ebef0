"""From values to colours."""

from collections.abc import Iterable
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from .._analysis.free_energy import free_energy_of
from .._geometry.fields import Field, at_cells
from .._geometry.tessellation import Tessellation
from .._runtime.checks import finite_array
from .._runtime.types import Array
from .lettering import make_whole

_DECADES = 12  # of a logarithmic scale, unless limits are given
_MOST_CATEGORIES = 20
MISSING_COLOUR = "#d9d9d9"


@dataclass(frozen=True)
class Colouring:
    label: str
    cmap: Colormap
    limits: tuple[float, float]
    log: bool
    free_energy: bool
    categories: int

    def shown(self, values: Array) -> Array:
        """The numbers that the colour bar refers to; NaN where there is none."""
        return _shown(values, self.free_energy)

    def clipped(self, values: Array) -> Array:
        return np.clip(self.shown(values), *self.limits)

    def interest(self, frames: Iterable[Array]) -> Array:
        """From 0 to 1 in each cell, over all the frames."""
        total = np.asarray(sum(map(self._interest_of, frames)))
        return np.asarray(total / (total.max() or 1.0))

    def _interest_of(self, values: Array) -> Array:
        """From 0 to 1, by the distance from the dull end of these values' own range."""
        shown = self.shown(values)
        if self.categories or not np.isfinite(shown).any():
            return np.isfinite(shown) * 1.0
        signed = self.limits[0] == -self.limits[1]
        shown = np.exp(np.nanmin(shown) - shown) if self.free_energy else shown
        shown = np.abs(shown) if signed else shown - np.nanmin(shown)
        if np.nanmax(shown) <= 1e-9 * (
            1 if self.free_energy else max(map(abs, self.limits)) * (not self.log)
        ):
            return np.isfinite(shown) * 1.0
        return np.nan_to_num(shown / np.nanmax(shown))

    @property
    def norm(self) -> colors.Normalize:
        return (colors.LogNorm if self.log else colors.Normalize)(*self.limits)

    def add_bar(self, axes: Axes, **options: object) -> None:
        mappable = matplotlib.cm.ScalarMappable(self.norm, self.cmap)
        bar = axes.figure.colorbar(mappable, ax=axes, label=self.label, **options)
        if self.categories:
            bar.set_ticks(self.limits[0] + 0.5 + np.arange(self.categories))
        bar.solids.set(rasterized=False, edgecolor="face")  # or a PDF would hold it as pixels
        make_whole(bar.ax)


def plotted_values(cells: Tessellation, values: Field | None) -> Array:
    if values is None:
        return cells.volumes
    return at_cells(cells, values, "values", finite=False)


def _shown(values: Array, free_energy: bool) -> Array:
    if free_energy:
        values = free_energy_of(values)
    return np.where(np.isfinite(values), values, np.nan)


def choose_colouring(
    cells: Tessellation,
    given: Field | None,
    frames: Iterable[Array],
    label: str | None,
    cmap: str | Colormap | None,
    clim: tuple[float, float] | None,
    log: bool,
    free_energy: bool,
) -> Colouring:
    """One scale for all `frames`, which are what `given` evaluates to."""
    low, high = np.inf, -np.inf
    for values in frames:
        if (log or free_energy) and (values < 0).any():
            raise ValueError("values has negative entries, which log and free_energy cannot show")
        numbers = _shown(values, free_energy)
        numbers = numbers[numbers > 0] if log else numbers[~np.isnan(numbers)]
        low, high = float(numbers.min(initial=low)), float(numbers.max(initial=high))
    if low > high:
        raise ValueError(f"values has no {'positive, ' * log}finite entry to show")
    whole = isinstance(given, np.ndarray) and given.dtype.kind in "biu"
    categories = 0
    default = "viridis_r" if free_energy else "viridis"
    if clim is not None:
        limits = finite_array(clim, "clim")
        if limits.shape != (2,) or limits[0] >= limits[1] or (log and limits[0] <= 0):
            raise ValueError(f"clim must be (low, high), and positive on a log scale, not {clim!r}")
        low, high = limits
    elif whole and high - low < _MOST_CATEGORIES and not (log or free_energy):
        categories = int(high - low) + 1
        palette = matplotlib.colormaps["tab10" if categories <= 10 else "tab20"]
        default = colors.ListedColormap(palette.colors[:categories])
        low, high = low - 0.5, high + 0.5
    elif high - low <= 1e-9 * max(abs(high), free_energy):  # rounding is not a pattern
        margin = 0.1 * abs(high) if abs(high) > 1e-9 * free_energy else 1.0
        low, high = low - margin, high + margin
    elif log:
        low = max(low, high * 10.0**-_DECADES)
    elif low < -0.05 * high and high > -0.05 * low:
        default, high = "RdBu_r", max(high, -low)
        low = -high
    if label is None:
        label = _default_label(cells, given, values, free_energy)
    colours = matplotlib.colormaps.get_cmap(cmap or default).with_extremes(bad=MISSING_COLOUR)
    return Colouring(label, colours, (low, high), log, free_energy, categories)


def _default_label(
    cells: Tessellation, given: Field | None, values: Array, free_energy: bool
) -> str:
    if free_energy:
        return "free energy / kT"
    if given is None:
        return "cell volume"
    if isinstance(given, str):
        return given.replace("$", r"\$")
    is_density = (values >= 0).all() and abs(values @ cells.volumes - 1) < 1e-6
    return "density" if is_density else "value"


def fading_range(frames: Array) -> tuple[float, float] | None:
    """Limits for a logarithmic scale, if on a linear one most frames would show nothing."""
    peaks = np.array([np.max(frame, where=np.isfinite(frame), initial=0) for frame in frames])
    if any((frame < 0).any() for frame in frames) or not peaks.any():
        return None
    peaks = peaks[peaks > 0]
    if peaks.max() < 8 * np.median(peaks):
        return None
    return max(peaks.min() / 100, peaks.max() * 10.0**-_DECADES), peaks.max()
