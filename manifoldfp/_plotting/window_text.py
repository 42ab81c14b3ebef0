"""Text, axes and the colour bar in a VTK window."""

import math

import numpy as np
import pyvista
from matplotlib.ticker import LogLocator
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkProp, vtkTextActor

from .._runtime.types import Array
from .colouring import Colouring
from .dataset import in_space
from .lettering import font_file, round_numbers
from .stage import Stage

_FONT_FROM_FILE = 4
_AXES_TEXT = 6.0  # VTK's measure of its size, whose default of 10 dwarfs our other text


def add_text(plotter: pyvista.Plotter, text: str, x: float, y: float) -> vtkTextActor:
    actor = vtkTextActor()
    actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
    actor.SetPosition(x, y)
    style = actor.GetTextProperty()
    style.SetJustificationToCentered()
    style.SetColor(0, 0, 0)
    style.SetFontSize(max(12, int(plotter.window_size[1]) // 40))
    set_text(actor, text)
    plotter.renderer.AddViewProp(actor)
    return actor


def set_text(actor: vtkTextActor, text: str) -> None:
    actor.SetInput(text.replace("|", "∣"))  # or VTK would lay it out as a table
    actor.GetTextProperty().SetFontFamily(_FONT_FROM_FILE)
    actor.GetTextProperty().SetFontFile(font_file(text))


def add_axes(plotter: pyvista.Plotter, stage: Stage) -> None:
    names = (stage.layout.names + [" "] * 2)[:3]
    if stage.has_box or stage.layout.dim < 3:
        box = np.pad(stage.layout.box, ((0, 3 - stage.layout.dim), (0, 0)))
        counts = [2, 2, 2]
        extents = np.ptp(stage.layout.box, axis=1)
        steps = (5 if stage.has_box else 7) * extents / (extents.max() or 1.0)
        for axis, ticks in enumerate(map(round_ticks, stage.layout.box, steps.round().astype(int))):
            box[axis], counts[axis] = ticks[[0, -1]], len(ticks)
        axes = plotter.show_bounds(
            bounds=in_space(stage.staged(box[: stage.layout.dim].T)).T.ravel(),
            axes_ranges=box.ravel(), n_xlabels=counts[0], n_ylabels=counts[1], n_zlabels=counts[2],
            color="black", fmt="%.4g" if pyvista.vtk_version_info < (9, 6) else "{:.4g}",
            location="outer", grid=False, xtitle=names[0], ytitle=names[1], ztitle=names[2],
            show_yaxis=stage.layout.dim > 1, show_zaxis=stage.layout.dim > 2, font_size=12,
            use_3d_text=False,
        )  # fmt: skip
        axes.SetScreenSize(_AXES_TEXT)
    elif stage.layout.natural:
        plotter.add_axes(color="black", xlabel=names[0], ylabel=names[1], zlabel=names[2])


def round_ticks(extent: Array, most_steps: int) -> Array:
    """VTK spaces its labels evenly between the ends, so those are moved out to round numbers."""
    counts = np.arange(most_steps - 2, most_steps + 1).clip(2)
    each = [round_numbers(extent[0], extent[1], count) for count in counts]
    return np.asarray(min(each, key=lambda ticks: round(np.ptp(ticks) / (np.ptp(extent) or 1), 3)))


def add_bar(plotter: pyvista.Plotter, colouring: Colouring) -> list[vtkProp]:
    table = pyvista.LookupTable(
        colouring.cmap, scalar_range=colouring.limits, log_scale=colouring.log
    )
    # Added directly, since PyVista would link it to other bars; and with text of our own, since
    # VTK lets the numbers run into the colours and the title.
    left, width, (low, high) = 0.22, 0.6, colouring.limits
    bar = vtkScalarBarActor()
    bar.SetLookupTable(table)
    bar.SetOrientationToHorizontal()
    bar.SetPosition(left, 0.1)
    bar.SetPosition2(width, 0.028)
    bar.SetBarRatio(1.0)
    bar.SetTextPad(0)
    bar.SetNumberOfLabels(0)
    bar.DrawTickLabelsOff()
    plotter.renderer.AddViewProp(bar)
    actors = [bar, add_text(plotter, colouring.label, left + width / 2, 0.015)]
    scale = np.log if colouring.log else np.asarray
    ticks = _ticks(colouring)
    digits = next((n for n in range(4, 17) if _exact_to(ticks, n)), 17)
    for tick in ticks[:: 1 + (digits > 6)]:
        along = (scale(tick) - scale(low)) / (scale(high) - scale(low))
        actors.append(add_text(plotter, f"{tick + 0.0:.{digits}g}", left + width * along, 0.06))
    return actors


def _ticks(colouring: Colouring) -> Array:
    low, high = colouring.limits
    if colouring.categories:
        return (low + 0.5 + np.arange(colouring.categories))[:: 1 + colouring.categories // 13]
    ticks = round_numbers(low, high, 6)
    if colouring.log and high > 5 * low:
        locator = LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=7)
        ticks = locator.tick_values(low, high)
    return np.asarray(ticks[(ticks >= low) & (ticks <= high)])


def _exact_to(ticks: Array, digits: int) -> bool:
    return all(math.isclose(float(f"{x:.{digits}g}"), x, rel_tol=1e-13) for x in ticks)
