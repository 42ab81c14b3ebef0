"""Turning a command's arguments into cells, fields and a generator."""

import math
from argparse import Namespace
from pathlib import Path

import numpy as np

import manifoldfp as mfp

from .._geometry.fields import Field
from .._io.meshes.sources import MESH_READERS, load_shape
from .._runtime.checks import positive_number, whole_number
from .._runtime.types import Array
from .expressions import Expression


def read_field(cells: mfp.Tessellation, text: str, vector: bool = False) -> Field:
    """An array's name, or an expression in the coordinates and the scalar arrays."""
    if text in cells.arrays:
        return text
    expression, ambient = Expression(text), cells.points.shape[1]
    # A planar mesh is often stored with z = 0, and its vectors have two components.
    padding = int(
        vector and len(expression.parts) == 2 and ambient == 3 and not np.ptp(cells.points[:, 2])
    )
    if vector and len(expression.parts) + padding != ambient:
        raise ValueError(
            f"the vector {text!r} has the wrong shape: give {ambient} components separated by "
            f"commas, or the name of an array"
        )

    def evaluate(points: Array, arrays: dict[str, Array]) -> Array:
        variables = dict(zip("xyz", [*points.T, *np.zeros((2, len(points)))], strict=False))
        variables |= dict(zip(cells.axes, points.T, strict=True))
        values = expression({**arrays, **variables}, len(points))
        return np.pad(values, ((0, 0), (0, 1))) if padding else values

    scalars = {name: values for name, values in cells.arrays.items() if values.ndim == 1}
    at_sites = evaluate(cells.points, scalars)
    if expression.names & scalars.keys():
        return at_sites
    return lambda points: evaluate(points, {})


def read_input(arguments: Namespace) -> mfp.Tessellation | mfp.Generator:
    """The file's cells, or its generator if it is a saved model."""
    from .._assembly.storage import is_saved_model

    if is_saved_model(arguments.file):
        names = "dim", "columns", "period", "bounds", "metric", "sites", "largest_component"
        _refuse_for_model(arguments, (*names, "points", "no_weld", "no_clean"))
        return mfp.load(arguments.file)
    cells = _tessellate(arguments)
    return cells.largest_component() if arguments.largest_component else cells


def _refuse_for_model(arguments: Namespace, names: tuple[str, ...]) -> None:
    for name in names:
        if getattr(arguments, name):
            option = name.replace("_", "-")
            raise ValueError(f"{arguments.file} is a finished model; leave out --{option}")


def read_numbers(text: str | None) -> Array | None:
    """Arithmetic without variables, separated by commas."""
    return None if text is None else np.ravel(Expression(text)({}, 1))


def read_period(text: str | None) -> float | Array | None:
    """One number stands for all axes."""
    period = read_numbers(text)
    return period[0] if period is not None and len(period) == 1 else period


def read_times(arguments: Namespace) -> Array:
    last, listed = read_numbers(arguments.time), read_numbers(arguments.times)
    if listed is not None and last is None:
        return listed
    if listed is not None or last is None or len(last) > 1:
        raise ValueError("give either --time with the last time, or --times with all of them")
    count = whole_number(arguments.frames, "--frames", 2)
    return np.linspace(0, positive_number(last.item(), "--time"), count)


def _tessellate(arguments: Namespace) -> mfp.Tessellation:
    period = read_period(arguments.period)
    bounds, metric = read_numbers(arguments.bounds), read_numbers(arguments.metric)
    if metric is not None:
        metric = _square(metric[None], "--metric")[0]
    if bounds is not None and len(bounds) % 2:
        raise ValueError("--bounds needs a low and a high value for each axis, such as 0,1,0,2")
    cloud_options = {
        "dim": arguments.dim,
        "columns": arguments.columns,
        "period": period,
        "bounds": None if bounds is None else bounds.reshape(-1, 2),
    }
    source = arguments.file
    if Path(source).suffix.lower() in MESH_READERS:
        source = load_shape(source)
        if len(source.sizes) and not arguments.points:
            if given := [name for name, value in cloud_options.items() if value is not None]:
                raise ValueError(f"--{given[0]} is for clouds; add --points to ignore the faces")
            weld = not arguments.no_weld
            return mfp.tessellate_mesh(source, sites=arguments.sites, metric=metric, weld=weld)
    if arguments.sites is not None:
        raise ValueError("--sites needs a mesh, and this is a cloud; leave it out")
    return mfp.tessellate_points(
        source, metric=metric, clean=not arguments.no_clean, **cloud_options
    )


def _square(rows: Array, name: str) -> Array:
    size = math.isqrt(rows.shape[1])
    if size**2 != rows.shape[1]:
        raise ValueError(f"{name} has the wrong shape: give a square matrix, row after row")
    return rows.reshape(-1, size, size)


def _read_diffusion(cells: mfp.Tessellation, text: str) -> Field:
    field = read_field(cells, text)
    if isinstance(field, str) or len(Expression(text).parts) in (1, cells.points.shape[1]):
        return field
    if callable(field):
        return lambda points: _square(np.asarray(field(points)), "--diffusion")
    return _square(np.asarray(field), "--diffusion")


def read_process(arguments: Namespace) -> tuple[mfp.Generator, Field | None]:
    """The generator, and its drift."""
    source = read_input(arguments)
    if isinstance(source, mfp.Generator):
        _refuse_for_model(arguments, ("potential", "drift", "diffusion", "scheme", "convention"))
        return source, None
    drift = None if arguments.drift is None else read_field(source, arguments.drift, vector=True)
    potential = None if arguments.potential is None else read_field(source, arguments.potential)
    q = mfp.assemble(
        source,
        diffusion=_read_diffusion(source, arguments.diffusion or "1"),
        potential=potential,
        drift=drift,
        scheme=arguments.scheme or "sg",
        convention=arguments.convention or "fick",
    )
    return q, drift
