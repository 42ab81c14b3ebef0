"""What the commands do."""

from argparse import Namespace
from collections import deque
from collections.abc import Iterator

import numpy as np

import manifoldfp as mfp

from .._analysis.free_energy import free_energy_of
from .._analysis.stationary import precise_log_masses
from .._geometry.fields import Field, at_cells
from .._runtime.errors import counted
from .._runtime.types import Array
from .inputs import read_field, read_input, read_process, read_region, read_times
from .outputs import check_outputs, draw, picture_options, write_arrays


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


def evolve(arguments: Namespace) -> None:
    check_outputs(arguments, [arguments.file])
    if arguments.animate:
        from .._plotting.animation import require_movie_path

        require_movie_path(arguments.animate)
    times, (q, drift) = read_times(arguments), read_process(arguments)
    cells, kept = q.cells, {}
    start = at_cells(cells, read_field(cells, arguments.initial), "--initial")
    frames = mfp.evolve_frames(q, start, times, solver=arguments.solver)
    mass, limit = start @ cells.volumes, mfp.stationary(q, solver=arguments.solver)
    print(cells, q, f"{'time':>12} {'largest density':>16} {'L1 from stationary':>19}", sep="\n")

    def reported() -> Iterator[tuple[float, Array]]:
        for k, (time, frame) in enumerate(frames):
            kept["density"] = density = frame / mass
            if arguments.out:
                kept[f"density_{k:03}_t{time:.6g}"] = density
            distance = np.abs(density - limit) @ cells.volumes
            print(f"{time:12.6g} {density.max():16.6g} {distance:19.6g}")
            yield time, density

    if arguments.animate:
        mfp.animate(
            cells, reported(), arguments.animate, arrows=drift, **picture_options(arguments)
        )
        print(f"wrote {arguments.animate}")
    else:
        deque(reported(), maxlen=0)
    write_arrays(arguments, q, kept)
    draw(arguments, cells, kept["density"], arrows=drift, title=f"t = {times[-1]:.4g}")


def rates(arguments: Namespace) -> None:
    check_outputs(arguments, [arguments.file])
    q, solver = read_process(arguments)[0], arguments.solver
    source = read_region(q.cells, arguments.source, "--source")
    target = read_region(q.cells, arguments.target, "--target")
    there = mfp.transition_paths(q, source, target, solver=solver)
    density = mfp.stationary(q, solver=solver)
    masses, logs = density * q.cells.volumes, precise_log_masses(q)
    fields = {"committor": there.forward, "backward_committor": there.backward}
    lines = []
    for first, start, second, goal in (
        ("source", source, "target", target),
        ("target", target, "source", source),
    ):
        paths = there if start is source else mfp.transition_paths(q, start, goal, solver=solver)
        times = fields[f"time_to_{second}"] = mfp.mean_first_passage_time(q, goal, solver=solver)
        mean = np.average(times[start], weights=np.exp(logs[start] - logs[start].max()) + 1e-300)
        lines += [
            f"{first}: {counted(start.sum(), 'cell')}, population {masses[start].sum():.6g}",
            f"  rate to {second} {paths.rate:.6g}, mean first passage time {mean:.6g}",
        ]
    print(q.cells, q, *lines, sep="\n")
    print(f"transitions each way per unit time {there.flux:.6g}")
    fields |= {"density": density, "reactive_density": there.density}
    vectors = (
        there.current if q.cells.dim and (arguments.out or arguments.plot is not None) else None
    )
    write_arrays(
        arguments, q, fields if vectors is None else fields | {"reactive_current": vectors}
    )
    overlays = {"contours": True, "paths": there.pathways(1)[0]} if q.cells.dim == 2 else {}
    draw(
        arguments,
        q.cells,
        there.forward,
        label="committor",
        cmap="coolwarm",
        arrows=vectors,
        **overlays,
    )


def md(arguments: Namespace) -> None:
    from .md_command import run

    run(arguments)


def demo(arguments: Namespace) -> None:
    check_outputs(arguments, [])

    def swirl(y: Array) -> Array:
        return np.column_stack([-y[:, 1], y[:, 0], np.zeros(len(y))])

    def three_wells(y: Array) -> Array:
        return 1.5 * np.cos(3 * np.arctan2(y[:, 1], y[:, 0])) - 3 * y[:, 2]

    cells = mfp.tessellate_mesh(*mfp.shapes.torus(64))
    q = mfp.assemble(cells, diffusion=0.4, potential=three_wells, drift=swirl)
    _report_stationary(arguments, q, swirl)


def _report_stationary(arguments: Namespace, q: mfp.Generator, drift: Field | None) -> None:
    cells, density = q.cells, mfp.stationary(q, solver=arguments.solver)
    peak = ", ".join(f"{x:.6g}" for x in cells.points[density.argmax(), :6])
    print(cells, q, sep="\n")
    print(f"Stationary density: {density.min():.6g} to {density.max():.6g}, largest at ({peak})")
    write_arrays(arguments, q, {"density": density, "free_energy": free_energy_of(density)})
    draw(arguments, cells, density, arrows=drift)
