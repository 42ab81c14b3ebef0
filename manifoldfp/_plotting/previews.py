"""A picture of a result, for a notebook."""

import base64
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._analysis.convergence.history import Convergence
from .._analysis.first_passage import FirstPassage
from .._analysis.metastable import MetastableSets
from .._analysis.quasi_stationary import QuasiStationary
from .._analysis.reactive import TransitionPaths
from .._analysis.spectrum import Spectrum
from .._geometry.tessellation import Tessellation
from .._md.checks.chapman_kolmogorov import ChapmanKolmogorov
from .._md.checks.relaxation import Relaxation
from .._md.checks.timescales import ImpliedTimescales
from .._md.estimation.model import Model
from .._md.samples import Samples
from .._runtime.errors import muted
from .._runtime.types import Array
from .canvases import figure_for, painter
from .chart import new_figure, png_of
from .composition import compose
from .history import draw_history
from .kinetics import chapman_kolmogorov_figure, relaxation_figure, timescales_figure

_SIZE = 620, 440
_BINS = 60
_MOST_CELLS = 200_000  # beyond which a picture would keep the notebook waiting


def preview_html(result: object) -> str:
    """An image element; or nothing, if the result has no picture."""
    with muted():
        if (figure := _figure_of(result)) is None:
            return ""
        source = base64.b64encode(png_of(figure)).decode()
    return (
        f'<img alt="a picture of it" style="max-width:100%" src="data:image/png;base64,{source}">'
    )


def _figure_of(result: object) -> Figure | None:
    match result:
        case Convergence():
            return _chart(lambda axes: draw_history(axes, result))
        case Spectrum():
            return _chart(lambda axes: _draw_eigenvalues(axes, result.eigenvalues))
        case FirstPassage():
            return _chart(lambda axes: _draw_passage(axes, result))
        case Samples():
            return _chart(lambda axes: _draw_samples(axes, result))
        case Relaxation() if len(result.lags):
            return relaxation_figure(vars(result), result.time_unit)
        case ImpliedTimescales() if len(result.lags):
            return timescales_figure(vars(result), result.time_unit)
        case ChapmanKolmogorov() if len(result.lags):
            return chapman_kolmogorov_figure(vars(result), "")
        case TransitionPaths():
            return _map(result._cells, result.forward, "committor")
        case QuasiStationary() if result._cells is not None:
            return _map(result._cells, result.density, "density of the survivors")
        case MetastableSets() if result._cells is not None:
            return _map(result._cells, result.labels, "set")
        case Model():
            cells = result.generator.cells
            masses = np.exp(result.generator._process.known_limit().values)
            return _map(cells, masses / cells.volumes, "density")
        case Tessellation():
            return _map(result, result.volumes, "cell volume")
    return None


def _chart(draw: Callable[[Axes], None]) -> Figure:
    figure = new_figure(_SIZE)
    draw(figure.add_subplot())
    return figure


def _map(cells: Tessellation, values: Array, label: str) -> Figure | None:
    if not 1 <= cells.dim <= 3 or len(cells) > _MOST_CELLS:
        return None
    picture = compose(cells, values, [1.0 * values], label=label, size=_SIZE)
    figure, axes = figure_for(picture)
    with painter(picture) as paint:
        paint(axes, 1.0 * values, None)
    return figure


def _draw_samples(axes: Axes, samples: Samples) -> None:
    """A histogram of the frames in their first two coordinates, without any weights."""
    frames = np.concatenate([run[:, :2] for run in samples.runs])
    if frames.shape[1] == 1:
        axes.hist(frames[:, 0], _BINS, log=True)
        axes.set_ylabel("frames")
    else:
        counts = axes.hist2d(*frames.T, _BINS, norm="log")[-1]
        axes.figure.colorbar(counts, label="frames")
        axes.set_ylabel(samples.names[1], parse_math=False)
    axes.set_xlabel(samples.names[0], parse_math=False)


def _draw_eigenvalues(axes: Axes, eigenvalues: Array) -> None:
    axes.plot(eigenvalues.real, eigenvalues.imag, "o")
    axes.set(xlabel="Re λ", ylabel="Im λ")
    axes.grid(alpha=0.3)


def _draw_passage(axes: Axes, passage: FirstPassage) -> None:
    order = np.argsort(passage.times)
    for k, flux in enumerate(passage.flux[order].T):
        axes.plot(passage.times[order], flux, marker="." * (len(order) < 30), label=f"exit {k}")
    axes.set(xlabel="time", ylabel="density of the passage time")
    axes.legend()
