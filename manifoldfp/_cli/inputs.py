"""Turning a command's arguments into cells, fields and a generator."""

from argparse import Namespace
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._geometry.fields import Field, at_cells
from .._runtime.checks import Array
from .expressions import Expression


def read_field(cells: mfp.Tessellation, text: str | None, vector: bool = False) -> Field:
    """An array's name, or an expression in the coordinates and the scalar arrays."""
    if text is None or text in cells.arrays:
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


def read_region(cells: mfp.Tessellation, text: str, name: str) -> Array:
    values = at_cells(cells, read_field(cells, text), name)
    if not np.isin(values, (0, 1)).all():
        raise ValueError(f"{name} {text!r} is not a condition; write one such as 'x < 0'")
    return values == 1


def read_input(arguments: Namespace) -> Any:
    """The file's cells, or its generator if it is a saved model."""
    from .._assembly.storage import is_saved_model

    if is_saved_model(arguments.file):
        return mfp.load(arguments.file)
    cells = mfp.tessellate_mesh(arguments.file, weld=not arguments.no_weld)
    return cells.largest_component() if arguments.largest_component else cells


def read_process(arguments: Namespace) -> tuple[mfp.Generator, Field]:
    """The generator, and its drift."""
    source = read_input(arguments)
    if isinstance(source, mfp.Generator):
        given = [n for n in ("potential", "drift", "diffusion", "scheme") if getattr(arguments, n)]
        if given:
            raise ValueError(f"{arguments.file} is a finished model; leave out --{given[0]}")
        return source, None
    drift = read_field(source, arguments.drift, vector=True)
    q = mfp.assemble(
        source,
        diffusion=read_field(source, arguments.diffusion or "1"),
        potential=read_field(source, arguments.potential),
        drift=drift,
        scheme=arguments.scheme or "sg",
    )
    return q, drift
