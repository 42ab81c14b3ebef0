"""Turning a command's arguments into cells and a generator."""

import os
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._geometry.fields import Field
from .._geometry.functions import PositionFunction
from .._geometry.grids.boxes import grid_memory
from .._geometry.grids.tessellate import placed
from .._geometry.tessellation import axis_names
from .._io.files import format_suffix
from .._io.images.masks import IMAGE_SUFFIXES, Mask, read_mask
from .._io.meshes.sources import load_shape, mesh_reader
from .._io.shape import Shape
from .._linalg.solvers import least_memory_to_solve
from .._runtime.checks import require_choice
from .._runtime.memory import require_memory
from .._runtime.types import Array
from .expressions import Expression
from .head_start import wait_for_the_solver
from .inputs import read_bounds, read_field, read_numbers, read_period, square_matrices
from .open_systems import read_pairs, with_resets

COMPARTMENT_FLAGS = "diffusion_in", "potential_in", "membrane", "reset_to", "reset_rate", "reset_on"
PROCESS_FLAGS = "potential", "drift", "diffusion", "scheme", "convention", *COMPARTMENT_FLAGS
_MESH_FLAGS = "sites", "relax", "cross_section", "solid", "weld"
_CLOUD_FLAGS = "dim", "columns", "period"
_GRID_FLAGS = "grid", "edges", "inside", "label", "periodic"
_OTHER_FLAGS = "points", "no_weld", "no_clean"


def input_files(arguments: Namespace) -> list[str]:
    return [name for name in (arguments.file, arguments.inside) if name and os.path.isfile(name)]


def read_input(arguments: Namespace) -> mfp.Tessellation | mfp.Generator:
    """The cells; or the generator, if the file is a saved model."""
    from .._assembly.storage.generators import is_saved_model

    if arguments.file is not None and is_saved_model(arguments.file):
        flags = *_MESH_FLAGS, *_CLOUD_FLAGS, *_GRID_FLAGS, *_OTHER_FLAGS
        _refuse_for_model(arguments, (*flags, "spacing", "bounds", "metric", "largest_component"))
        return mfp.load(arguments.file)
    metric = read_numbers(arguments.metric)
    if metric is not None:
        metric = square_matrices(metric[None], "--metric")[0]
    is_grid = arguments.file is None or _is_image(arguments.file)
    tessellate = _grid if is_grid else _mesh_or_cloud
    cells = tessellate(arguments, metric)
    return cells.largest_component() if arguments.largest_component else cells


def _refuse(arguments: Namespace, names: tuple[str, ...], message: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            raise ValueError(message.replace("FLAG", "--" + name.replace("_", "-")))


def _refuse_for_model(arguments: Namespace, names: tuple[str, ...]) -> None:
    _refuse(arguments, names, f"{arguments.file} is a finished model; leave out FLAG")


def _is_image(name: str) -> bool:
    """An NPY file of numbers may be a cloud, so only one of booleans, or of over two axes, is."""
    if format_suffix(Path(name)) == ".npy":
        with suppress(OSError, ValueError, EOFError):
            array = np.load(name, mmap_mode="r")
            return bool(array.dtype == bool or (array.ndim > 2 and array.dtype.kind in "iu"))
    return format_suffix(Path(name)) in IMAGE_SUFFIXES


def _mesh_or_cloud(arguments: Namespace, metric: Array | None) -> mfp.Tessellation:
    source = arguments.file
    _refuse(
        arguments, _GRID_FLAGS, "FLAG is for a grid; leave FILE out, or give a mask as --inside"
    )
    if mesh_reader(Path(source)) is not None:
        source = load_shape(source)
        if (len(source.sizes) or len(source.segments)) and not arguments.points:
            hint = "FLAG is for clouds; add --points to ignore the faces"
            _refuse(arguments, (*_CLOUD_FLAGS, "bounds"), hint)
            return mfp.tessellate_mesh(
                source, sites=arguments.sites, metric=metric, weld=_weld(arguments),
                solid=arguments.solid, spacing=arguments.spacing, relax=arguments.relax,
                cross_section=_cross_section(arguments.cross_section, source),
            )  # fmt: skip
    _refuse(
        arguments, (*_MESH_FLAGS, "spacing"), "FLAG needs a mesh, and this is a cloud; leave it out"
    )
    return mfp.tessellate_points(
        source, dim=arguments.dim, columns=arguments.columns, period=read_period(arguments.period),
        bounds=read_bounds(arguments.bounds), metric=metric, clean=not arguments.no_clean,
    )  # fmt: skip


def _cross_section(text: str | None, shape: Shape) -> Field | None:
    """An array's name, or an expression in the coordinates and the vertices' arrays."""
    if text is None or text in shape.point_arrays | shape.segment_arrays:
        return text
    expression = Expression(text)

    def evaluate(points: Array, arrays: dict[str, Array]) -> Array:
        coordinates = dict(zip("xyz", [*points.T, *np.zeros((2, len(points)))], strict=False))
        return expression(arrays | coordinates, len(points))

    if expression.names & shape.point_arrays.keys():
        return evaluate(shape.points, shape.point_arrays)
    return lambda points: evaluate(points, {})


def _weld(arguments: Namespace) -> bool | float:
    if arguments.no_weld:
        _refuse(arguments, ("weld",), "--no-weld and FLAG exclude each other; leave one out")
    return not arguments.no_weld if arguments.weld is None else float(arguments.weld)


def _grid(arguments: Namespace, metric: Array | None) -> mfp.Tessellation:
    _refuse(arguments, ("period",), "a grid's period is its width; use --periodic, not FLAG")
    _refuse(arguments, (*_MESH_FLAGS, *_CLOUD_FLAGS, *_OTHER_FLAGS), "FLAG is not for a grid")
    inside = _inside(arguments)
    from_file = isinstance(inside, Mask) and arguments.bounds == "file"
    bounds: Any = "file" if from_file else read_bounds(arguments.bounds)
    if isinstance(inside, Mask) and not arguments.edges:
        bounds, inside = placed(inside, bounds)
    axes, counts, wraps = grid_axes(arguments, bounds, inside)
    if inside is None and arguments.command != "info" and counts is not None:
        _require_room_to_solve(
            np.broadcast_to(counts, len(axes)) if np.ndim(counts) == 0 else counts
        )
    cells = mfp.tessellate_grid(axes, counts, periodic=wraps, inside=inside, metric=metric)
    return cells if arguments.spacing is None else cells.refined(spacing=arguments.spacing)


def _require_room_to_solve(shape: Array) -> None:
    """The command knows what is to come, and so need not build the cells to refuse them."""
    count = min(float(np.prod(shape)), 1e200)
    faces = count * np.count_nonzero(shape > 1)
    size = grid_memory(count, shape) + least_memory_to_solve(count, count + 2 * faces)
    require_memory(size, f"a process on a grid of {count:,.0f} cells", "use a smaller --grid")


def grid_axes(arguments: Namespace, bounds: Array | None, inside: object) -> tuple[Any, Any, Array]:
    """The bounds, the shape and the periodic axes."""
    shape = read_numbers(arguments.grid)
    axes = None if bounds is None else list(bounds)
    if arguments.edges:
        _refuse(arguments, ("bounds",), "--edges takes the place of FLAG; give one for each axis")
        axes = [read_numbers(text) for text in arguments.edges]
    elif shape is None and not isinstance(inside, Mask):
        raise ValueError("give a FILE, or a grid such as --grid 64,64 --bounds 0,1,0,1")
    if axes is None and shape is not None:
        axes = [(0, 1)] * len(shape)
    dim = len(axes or ())
    names, wraps = axis_names(dim), np.full(dim, arguments.periodic == "all")
    for name in [] if arguments.periodic in (None, "all") else arguments.periodic.split(","):
        require_choice(name.strip(), "--periodic axis", names)
        wraps[names.index(name.strip())] = True
    counts = shape[0] if shape is not None and len(shape) == 1 else shape
    return axes, counts, wraps


def _inside(arguments: Namespace) -> Mask | PositionFunction | None:
    text = arguments.inside
    if arguments.file is not None:
        _refuse(arguments, ("inside",), f"{arguments.file} is the mask already; leave out FLAG")
        return read_mask(arguments.file, arguments.label)
    if text is not None and format_suffix(Path(text)) in (".npy", *IMAGE_SUFFIXES):
        return read_mask(text, arguments.label)
    _refuse(arguments, ("label",), "FLAG picks a part of an image, and there is none")
    if text is None:
        return None

    def inside(points: Array) -> Array:
        variables = dict(zip("xyz", points.T, strict=False))
        variables |= dict(zip(axis_names(points.shape[1]), points.T, strict=True))
        values = Expression(text)(variables, len(points))
        if values.ndim != 1 or not np.isin(values, (0, 1)).all():
            raise ValueError(f"--inside {text!r} is not a condition; write one such as 'x^2 < y'")
        return values == 1

    return inside


def read_diffusion(cells: mfp.Tessellation, text: str) -> Field:
    field = read_field(cells, text)
    if isinstance(field, str) or len(Expression(text).parts) in (1, cells.points.shape[1]):
        return field
    if callable(field):
        return lambda points: square_matrices(np.asarray(field(points)), "--diffusion")
    return square_matrices(np.asarray(field), "--diffusion")


def read_cells_or_model(arguments: Namespace) -> mfp.Tessellation | mfp.Generator:
    """As `read_input`, for a command that goes on to solve."""
    source = read_input(arguments)
    wait_for_the_solver()
    if isinstance(source, mfp.Generator):
        _refuse_for_model(arguments, PROCESS_FLAGS)
    return source


def read_process(arguments: Namespace) -> tuple[mfp.Generator, Field | None]:
    """The generator, and its drift."""
    source = read_cells_or_model(arguments)
    return (source, None) if isinstance(source, mfp.Generator) else assembled(source, arguments)


def assembled(
    cells: mfp.Tessellation, arguments: Namespace, *, check: bool = True
) -> tuple[mfp.Generator, Field | None]:
    """The generator on these cells, and its drift."""
    drift = None if arguments.drift is None else read_field(cells, arguments.drift, vector=True)
    potential = None if arguments.potential is None else read_field(cells, arguments.potential)
    diffusion = read_diffusion(cells, arguments.diffusion or "1")
    if pieces := read_pairs(cells, arguments.diffusion_in, "--diffusion-in"):
        diffusion = mfp.piecewise(pieces, diffusion)
    if pieces := read_pairs(cells, arguments.potential_in, "--potential-in"):
        potential = mfp.piecewise(pieces, 0.0 if potential is None else potential)
    q = mfp.assemble(
        cells,
        diffusion=diffusion,
        membranes=read_pairs(cells, arguments.membrane, "--membrane"),
        potential=potential,
        drift=drift,
        scheme=arguments.scheme or "sg",
        convention=arguments.convention or "fick",
        check=check,
    )
    return with_resets(q, arguments), drift
