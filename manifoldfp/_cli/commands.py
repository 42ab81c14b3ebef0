"""What the commands on meshes, clouds and saved models do."""

from argparse import Namespace

import numpy as np

import manifoldfp as mfp

from .._runtime.checks import Array
from .inputs import read_input, read_process
from .outputs import check_outputs, draw, write_arrays


def info(arguments: Namespace) -> None:
    source = read_input(arguments)
    cells = source.cells if isinstance(source, mfp.Generator) else source
    print(cells)
    extents = zip(cells.axes[:6], cells.points.min(axis=0), cells.points.max(axis=0), strict=False)
    print(
        "  extent: " + ", ".join(f"{name} {low:.7g} to {high:.7g}" for name, low, high in extents)
    )
    if source is not cells:
        print(source)


def solve(arguments: Namespace) -> None:
    check_outputs(arguments, [arguments.file])
    _report_stationary(arguments, *read_process(arguments))


def demo(arguments: Namespace) -> None:
    check_outputs(arguments, [])

    def swirl(y: Array) -> Array:
        return np.column_stack([-y[:, 1], y[:, 0], np.zeros(len(y))])

    def three_wells(y: Array) -> Array:
        return 1.5 * np.cos(3 * np.arctan2(y[:, 1], y[:, 0])) - 3 * y[:, 2]

    cells = mfp.tessellate_mesh(*mfp.shapes.torus(64))
    q = mfp.assemble(cells, diffusion=0.4, potential=three_wells, drift=swirl)
    _report_stationary(arguments, q, swirl)


def _report_stationary(arguments: Namespace, q: mfp.Generator, drift: object) -> None:
    cells, density = q.cells, mfp.stationary(q)
    peak = ", ".join(f"{x:.6g}" for x in cells.points[density.argmax(), :6])
    print(cells, q, sep="\n")
    print(f"Stationary density: {density.min():.6g} to {density.max():.6g}, largest at ({peak})")
    with np.errstate(divide="ignore"):
        free_energy = np.log(density.max()) - np.log(density)
    write_arrays(arguments, q, {"density": density, "free_energy": free_energy})
    draw(arguments, cells, density, arrows=drift)
