"""What the commands do."""

import re
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._analysis.free_energy import free_energy_of
from .._assembly.generator import process_of
from .._geometry.fields import Field
from .._geometry.regions.edges import find_edge
from .._runtime.errors import counted
from .._runtime.types import Array
from .domains import PROCESS_FLAGS, input_files, read_input, read_process
from .inputs import read_times
from .open_systems import core_or_region, read_open_system, read_regions, read_start
from .outputs import Results, check_outputs, described, write_arrays, wrote
from .pictures import WINDOW, check_picture, draw, picture_options

_MOST_KEPT = 30_000_000  # numbers, in the frames of an evolution that a picture may need


def info(arguments: Namespace) -> Results:
    results = described(read_input(arguments))
    extents = zip(results["axes"][:6], results["extent"], strict=False)
    print(
        "extent: " + ", ".join(f"{name} {low:.7g} to {high:.7g}" for name, (low, high) in extents)
    )
    return results


def view(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)
    arguments.plot = arguments.plot or WINDOW
    wanted = any(getattr(arguments, name) for name in PROCESS_FLAGS) or arguments.out
    source, drift = read_process(arguments) if wanted else (read_input(arguments), None)
    cells = source.cells if isinstance(source, mfp.Generator) else source
    results, (fields, times) = described(source), _with_frames_joined(dict(cells.arrays))
    if isinstance(source, mfp.Generator):
        if wanted or not fields:
            fields = {
                "stationary density": mfp.stationary(source, solver=arguments.solver)
            } | fields
        write_arrays(arguments, source, {k: v for k, v in fields.items() if len(v) == len(cells)})
    fields.setdefault("cell volume", cells.volumes)
    draw(arguments, cells, fields, times=times, arrows=drift, title=Path(arguments.file or "").name)
    return results | {"fields": list(fields), "times": times}


def _with_frames_joined(arrays: dict[str, Array]) -> tuple[dict[str, Array], Array | None]:
    """`evolve` saves an array for each time."""
    frames = {
        name: m[1] for name in arrays if (m := re.fullmatch(r"density_\d+_t([\d.e+-]+)", name))
    }
    if len(frames) < 2:
        return arrays, None
    others = {name: values for name, values in arrays.items() if name not in (*frames, "density")}
    joined = np.array([arrays[name] for name in frames])
    return {"density": joined} | others, np.array(list(frames.values()), float)


def solve(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)
    q, drift = read_process(arguments)
    if not (options := read_open_system(q.cells, arguments)):
        return _report_stationary(arguments, q, drift)
    values = mfp.steady_state(q, solver=arguments.solver, **options)
    results, total = described(q), values @ q.cells.volumes
    print(f"Steady state: {values.min():.6g} to {values.max():.6g}, total {total:.6g}")
    write_arrays(arguments, q, {"concentration": values})
    draw(arguments, q.cells, {"concentration": values}, arrows=drift, **_open_picture(options))
    return results | {
        "concentration": {"least": values.min(), "largest": values.max(), "total": total}
    }


def _open_picture(options: dict[str, Any]) -> dict[str, Any]:
    regions = [region for region, _ in options.get("fixed", ())]
    return {"regions": regions} if options else {}


def escape(arguments: Namespace) -> Results:
    from .escape import run

    return run(arguments)


def evolve(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)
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
    results, name = described(q), "concentration" if options else "density"
    print(f"{'time':>12} {'largest density':>16} {measure:>19}")
    rows, history = [], []
    room = 1 if arguments.plot is None else max(_MOST_KEPT // len(cells), 2)

    shown = np.unique(np.linspace(len(times) - 1, 0, min(room, len(times))).round().astype(int))

    def reported() -> Iterator[tuple[float, Array]]:
        for k, (time, frame) in enumerate(frames):
            kept["density"] = density = frame / mass
            if arguments.out:
                kept[f"density_{k:03}_t{time:.6g}"] = density
            distance = (density if limit is None else np.abs(density - limit)) @ cells.volumes
            print(f"{time:12.6g} {density.max():16.6g} {distance:19.6g}")
            rows.append((time, density.max(), distance))
            if k in shown:
                history.append(density)
            yield time, density

    if arguments.animate:
        mfp.animate(
            cells,
            reported(),
            arguments.animate,
            arrows=drift,
            **picture_options(arguments),
            label=name if options else None,
            **picture,
        )
        wrote(arguments, arguments.animate)
    else:
        deque(reported(), maxlen=0)
    write_arrays(arguments, q, kept)
    draw(arguments, cells, {name: np.array(history)}, times=times[shown], arrows=drift, **picture)
    columns = "times", "largest_density", measure.replace(" ", "_")
    return results | dict(zip(columns, np.array(rows).T, strict=True))


def rates(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)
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
    masses, logs = density * q.cells.volumes, process_of(q).precise_log_masses()
    fields = {"committor": there.forward, "backward_committor": there.backward}
    unit = process_of(q).time_unit
    lines = [f"times in {unit}, and rates per that"] if unit else []
    lines += [
        f"{flag[2:]} is the core of basin {text[5:]}"
        for flag, text in texts
        if text.startswith("core_") and text in q.cells.arrays
    ]
    found: Results = {"flux": there.flux}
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
        found[first] = {
            "population": 0.0 if len(edge.walls) else masses[inside].sum(),
            "rate": paths.rate,
            "mean_first_passage_time": mean,
        }
        lines += [
            f"{first}: {what}",
            f"  rate to {second} {paths.rate:.6g}, mean first passage time {mean:.6g}",
        ]
    results = described(q)
    print(*lines, sep="\n")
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
        {name.replace("_", " "): values for name, values in fields.items()},
        cmap="coolwarm",
        arrows=vectors,
        regions=[source, target] if q.cells.dim else None,
        **overlays,
    )
    return results | found


def md(arguments: Namespace) -> Results:
    from .md.command import run

    return run(arguments)


def demo(arguments: Namespace) -> Results:
    check_outputs(arguments, [])
    check_picture(arguments)

    def swirl(y: Array) -> Array:
        return np.column_stack([-y[:, 1], y[:, 0], np.zeros(len(y))])

    def three_wells(y: Array) -> Array:
        return 1.5 * np.cos(3 * np.arctan2(y[:, 1], y[:, 0])) - 3 * y[:, 2]

    cells = mfp.tessellate_mesh(*mfp.shapes.torus(64))
    q = mfp.assemble(cells, diffusion=0.4, potential=three_wells, drift=swirl)
    return _report_stationary(arguments, q, swirl)


def _report_stationary(arguments: Namespace, q: mfp.Generator, drift: Field | None) -> Results:
    cells, density = q.cells, mfp.stationary(q, solver=arguments.solver)
    peak = ", ".join(f"{x:.6g}" for x in cells.points[density.argmax(), :6])
    results = described(q)
    print(f"Stationary density: {density.min():.6g} to {density.max():.6g}, largest at ({peak})")
    write_arrays(arguments, q, {"density": density, "free_energy": free_energy_of(density)})
    draw(
        arguments,
        cells,
        {"density": density, **{k: v for k, v in cells.arrays.items() if k != "density"}},
        arrows=drift,
    )
    extremes = {"least": density.min(), "largest": density.max()}
    return results | {"density": extremes | {"largest_at": cells.points[density.argmax()]}}
