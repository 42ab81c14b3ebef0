"""A picture of a result, for a notebook."""

import base64
import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from .._analysis.convergence.history import Convergence
from .._analysis.first_passage import FirstPassage
from .._analysis.metastable import MetastableSets
from .._analysis.reactive import TransitionPaths
from .._analysis.spectrum import Spectrum
from .._geometry.tessellation import Tessellation
from .._md.estimation.model import Model
from .._runtime.errors import muted
from .._runtime.types import Array
from .canvases import figure_for, painter
from .chart import new_figure
from .history import draw_history
from .plot import compose

_SIZE = 620, 440
_MOST_CELLS = 200_000  # beyond which a picture would keep the notebook waiting


def preview_html(result: object) -> str:
    """An image element; or nothing, if the result has no picture."""
    with muted():
        match result:
            case Convergence():
                content = _chart(lambda axes: draw_history(axes, result))
            case Spectrum():
                content = _chart(lambda axes: _draw_eigenvalues(axes, result.eigenvalues))
            case FirstPassage():
                content = _chart(lambda axes: _draw_passage(axes, result))
            case TransitionPaths():
                content = _map(result._cells, result.forward, "committor")
            case MetastableSets() if result._cells is not None:
                content = _map(result._cells, result.labels, "set")
            case Model():
                masses = np.exp(result.generator._process.known_limit().values)
                content = _map(
                    result.generator.cells, masses / result.generator.cells.volumes, "density"
                )
            case Tessellation():
                content = _map(result, result.volumes, "cell volume")
            case _:
                content = b""
    source = base64.b64encode(content).decode()
    return source and f'<img alt="a picture of it" src="data:image/png;base64,{source}">'


def _chart(draw: Callable[[Axes], None]) -> bytes:
    figure = new_figure(_SIZE)
    draw(figure.add_subplot())
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


def _map(cells: Tessellation, values: Array, label: str) -> bytes:
    if not 1 <= cells.dim <= 3 or len(cells) > _MOST_CELLS:
        return b""
    picture = compose(cells, values, [1.0 * values], label=label, size=_SIZE)
    figure, axes = figure_for(picture)
    with painter(picture) as paint:
        paint(axes, 1.0 * values, None)
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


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
