"""Flat domains, as Matplotlib charts with axes."""

import io
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.image import imsave

from .._runtime.types import Array
from .lettering import make_whole
from .overlays import CASING
from .picture import Picture

DPI = 130
_POINTS_ACROSS = 900  # twice the diagonal of a usual map


def new_figure(size: tuple[int, int], managed: bool = False) -> Figure:
    """A figure of `size` pixels. Only a `managed` one touches pyplot's global state."""
    options = {"figsize": (size[0] / DPI, size[1] / DPI), "dpi": DPI, "layout": "constrained"}
    if managed:
        from matplotlib import pyplot

        return pyplot.figure(**options)
    return FigureCanvasAgg(Figure(**options)).figure


def figure_pixels(figure: Figure) -> Array:
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[:, :, :3]


def png_of(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """In PDF and SVG, text stays text."""
    suffix = path.suffix.lower()
    content = io.BytesIO()  # on a full disk, Matplotlib's PDF writer hides the cause
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
        if suffix == ".bmp":
            imsave(content, figure_pixels(figure), format="bmp")
        else:
            dpi = 3 * DPI if suffix in (".pdf", ".svg") else DPI
            figure.savefig(content, dpi=dpi, format=suffix[1:])
    path.write_bytes(content.getvalue())


def padded_polygons(corners: Array, sizes: Array) -> Array:
    """Polygons as one (count, most corners, coordinates) array, repeating last corners."""
    steps = np.minimum(np.arange(sizes.max(initial=1)), sizes[:, None] - 1)
    return corners[(np.cumsum(sizes) - sizes)[:, None] + steps]


def draw_chart(axes: Axes, picture: Picture, values: Array, title: str | None) -> None:
    (_draw_curve if picture.layout.dim == 1 else _draw_map)(axes, picture, values)
    axes.set_xlabel(picture.layout.names[0], parse_math=False)
    if title:
        axes.set_title(title)
    make_whole(axes)


def _draw_curve(axes: Axes, picture: Picture, values: Array) -> None:
    colouring, x = picture.colouring, picture.layout.sites[:, 0]
    order = np.argsort(x)
    is_curve = picture.layout.natural and picture.layout.cells.dim == 1
    axes.plot(x[order], colouring.shown(values)[order], "-" if is_curve else ".")
    low, high = colouring.limits
    if colouring.log:
        axes.set(yscale="log", ylim=(low / 1.5, high * 1.5))
    else:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.set_ylabel(colouring.label)
    axes.grid(alpha=0.3)
    for lines in picture.lines:
        if lines.cased:  # a path, with time upwards
            heights = np.linspace(0.05, 0.35, 2 * len(lines.segments))
            axes.plot(
                lines.segments.ravel(),
                heights,
                color=lines.colour,
                transform=axes.get_xaxis_transform(),
            )
            continue
        for edge in np.unique(lines.segments.mean(axis=1)):
            axes.axvline(edge, color=lines.colour, linewidth=lines.width / 1.5)
        for start, stop in () if lines.inside is None else lines.inside:
            axes.axvspan(start, stop, color=lines.colour, alpha=0.12, linewidth=0)
    for centres, vectors, _ in picture.arrows:
        place = {"transform": axes.get_xaxis_transform(), "scale_units": "x", "scale": 1}
        axes.quiver(centres[:, 0], 0.02, vectors[:, 0], 0, pivot="mid", width=0.003, **place)


def _draw_map(axes: Axes, picture: Picture, values: Array) -> None:
    layout, colouring = picture.layout, picture.colouring
    shown = colouring.clipped(values)
    colours = {"cmap": colouring.cmap, "norm": colouring.norm}
    if picture.style == "points":
        area = np.clip(6e4 / len(shown), 1, 40)
        order = np.argsort(picture.interest, stable=True)  # where points overlap, a peak is on top
        axes.scatter(
            *layout.sites[order].T,
            c=shown[order],
            s=area,
            linewidths=0,
            plotnonfinite=True,
            **colours,
        )
    elif layout.is_network:
        ends = layout.sites[layout.links]
        halves = np.stack([ends, np.broadcast_to(ends.mean(axis=1)[:, None], ends.shape)], axis=2)
        widths = np.maximum(_POINTS_ACROSS * layout.link_radii.ravel() / layout.size, 0.8)
        lines = {"array": shown[layout.links].ravel(), "linewidths": widths, **colours}
        axes.add_collection(LineCollection(halves.reshape(-1, 2, 2), capstyle="round", **lines))
    elif layout.lattice is not None and len(layout.lattice.ticks):
        axes.pcolormesh(*layout.lattice.edges, layout.image(shown).T, rasterized=True, **colours)
    elif layout.lattice is not None:
        extent = layout.lattice.bounds.ravel()
        image = layout.image(shown).T
        axes.imshow(image, origin="lower", extent=extent, interpolation="nearest", **colours)
    elif layout.surface is not None and picture.style == "smooth":
        mesh = {"triangles": layout.triangles, "shading": "gouraud", "rasterized": True}
        axes.tripcolor(*layout.sites.T, shown, **mesh, **colours)
    else:
        corners, sizes, owner = layout.polygons
        polygons, array = padded_polygons(corners, sizes), shown[owner]
        edges = {"edgecolors": "face", "linewidths": 0.3, "rasterized": len(sizes) > 20_000}
        axes.add_collection(PolyCollection(polygons, array=array, **edges, **colours))
    extents = np.ptp(layout.sites, axis=0)
    is_even = extents[0] < 5 * extents[1] < 25 * extents[0]
    axes.margins(0.07 if layout.is_network else 0.03 if picture.is_sparse else 0)
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    for segments, colour, width, cased, *_ in picture.isolines(values) + picture.lines:
        for paint, extra in [(CASING, 1.6)] * cased + [(colour, 0.0)]:
            pen = {"colors": paint, "linewidths": width + extra, "capstyle": "round"}
            axes.add_collection(LineCollection(segments, clip_on=width < 3, **pen))
    for centres, vectors, _ in picture.arrows:
        if len(centres):
            longest = np.linalg.norm(vectors, axis=1).max() / np.linalg.norm(extents)
            axes.quiver(
                *centres.T, *vectors.T, angles="xy", scale_units="xy", scale=1, pivot="mid",
                color=picture.ink, edgecolor="#202020", linewidth=0.3,
                width=min(longest / 8, 0.005), zorder=3,
            )  # fmt: skip
    axes.set_aspect("equal" if is_even else "auto")
    axes.set_ylabel(layout.names[1], parse_math=False)
    if picture.has_bar:
        colouring.add_bar(axes, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
