"""What the commands do."""

from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._analysis.free_energy import free_energy_of
from .._analysis.stationary import precise_log_masses
from .._geometry.fields import Field
from .._geometry.region_edges import find_edge
from .._runtime.errors import counted
from .._runtime.types import Array
from .domains import input_files, read_input, read_process
from .inputs import read_times
from .open_systems import core_or_region, read_open_system, read_regions, read_start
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
    check_outputs(arguments, input_files(arguments))
    q, drift = read_process(arguments)
    if not (options := read_open_system(q.cells, arguments)):
        return _report_stationary(arguments, q, drift)
    values = mfp.steady_state(q, solver=arguments.solver, **options)
    print(q.cells, q, sep="\n")
    total = values @ q.cells.volumes
    print(f"Steady state: {values.min():.6g} to {values.max():.6g}, total {total:.6g}")
    write_arrays(arguments, q, {"concentration": values})
    draw(arguments, q.cells, values, arrows=drift, **_open_picture(options))


def _open_picture(options: dict[str, Any]) -> dict[str, Any]:
    regions = [region for region, _ in options.get("fixed", ())]
    return {"label": "concentration", "regions": regions} if options else {}


def escape(arguments: Namespace) -> None:
    from .escape import run

    run(arguments)


def evolve(arguments: Namespace) -> None:
    check_outputs(arguments, input_files(arguments))
    if arguments.animate:
        from .._plotting.animation import require_movie_path

        require_movie_path(arguments.animate)
    times, (q, drift) = read_times(arguments), read_process(arguments)
    cells, kept = q.cells, {}
    options, fed = read_open_system(cells, arguments), arguments.source or arguments.fixed
    start, picture = read_start(cells, arguments, "0" if fed else "1"), _open_picture(options)
    frames = mfp.evolve_frames(q, start, times, solver=arguments.solver, **options)
    mass = 1.0 if options else start @ cells.volumes
    limit = None if options else mfp.stationary(q, solver=arguments.solver)
    measure = "total" if limit is None else "L1 from stationary"
    print(cells, q, f"{'time':>12} {'largest density':>16} {measure:>19}", sep="\n")

    def reported() -> Iterator[tuple[float, Array]]:
        for k, (time, frame) in enumerate(frames):
            kept["density"] = density = frame / mass
            if arguments.out:
                kept[f"density_{k:03}_t{time:.6g}"] = density
            distance = (density if limit is None else np.abs(density - limit)) @ cells.volumes
            print(f"{time:12.6g} {density.max():16.6g} {distance:19.6g}")
            yield time, density

    if arguments.animate:
        mfp.animate(
            cells,
            reported(),
            arguments.animate,
            arrows=drift,
            **picture_options(arguments),
            **picture,
        )
        print(f"wrote {arguments.animate}")
    else:
        deque(reported(), maxlen=0)
    write_arrays(arguments, q, kept)
    draw(arguments, cells, kept["density"], arrows=drift, title=f"t = {times[-1]:.4g}", **picture)


def rates(arguments: Namespace) -> None:
    check_outputs(arguments, input_files(arguments))
    q, solver = read_process(arguments)[0], arguments.solver
    texts = [
        (flag, core_or_region(q.cells, flag, text, default))
        for default, (flag, text) in enumerate(
            {"--source": arguments.source, "--target": arguments.target}.items()
        )
    ]
    source, target = read_regions(q.cells, arguments, texts)
    there = mfp.transition_paths(q, source, target, solver=solver)
    density = mfp.stationary(q, solver=solver)
    masses, logs = density * q.cells.volumes, precise_log_masses(q)
    fields = {"committor": there.forward, "backward_committor": there.backward}
    lines = [f"times in {q._time_unit}, and rates per that"] if q._time_unit else []
    lines += [
        f"{flag[2:]} is the core of basin {text[5:]}"
        for flag, text in texts
        if text.startswith("core_") and text in q.cells.arrays
    ]
    for first, start, second, goal in (
        ("source", source, "target", target),
        ("target", target, "source", source),
    ):
        paths = there if start is source else mfp.transition_paths(q, start, goal, solver=solver)
        times = fields[f"time_to_{second}"] = mfp.mean_first_passage_time(q, goal, solver=solver)
        edge = find_edge(q.cells, start, first)
        inside = edge.walls.cells if len(edge.walls) else np.flatnonzero(edge.inside)
        weights = np.exp(logs[inside] - logs[inside].max()) + 1e-300
        what = f"{counted(len(inside), 'cell')}, population {masses[inside].sum():.6g}"
        if len(edge.walls):
            sizes = edge.walls.areas * edge.coverage
            weights, what = (
                weights * sizes / q.cells.volumes[inside],
                f"a wall of size {sizes.sum():.6g}",
            )
        mean = np.average(times[inside], weights=weights)
        lines += [
            f"{first}: {what}",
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
        regions=[source, target] if q.cells.dim else None,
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
