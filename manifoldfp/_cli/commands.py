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
from .._runtime.types import Array
from .domains import PROCESS_FLAGS, input_files, read_input, read_process
from .inputs import read_times
from .open_systems import read_open_system, read_start
from .outputs import Results, check_outputs, described, write_arrays, wrote
from .pictures import WINDOW, check_picture, draw, picture_options
from .tolerance import Accuracy, Numbers, read_refined_process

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

    def numbers_of(q: mfp.Generator) -> Numbers:
        if not (options := read_open_system(q.cells, arguments)):
            numbers = _widths(q.cells, mfp.stationary(q, solver=arguments.solver))
            if process_of(q).restarts is not None:
                numbers["restart_rate"] = mfp.restart_rate(q, solver=arguments.solver)
            return numbers
        values = mfp.steady_state(q, solver=arguments.solver, **options)
        return {"total": q.cells.integrate(np.abs(values))}  # values of both signs may sum to 0

    q, drift, accuracy = read_refined_process(arguments, numbers_of, check=True)
    if not (options := read_open_system(q.cells, arguments)):
        return _report_stationary(arguments, q, drift, accuracy)
    values = mfp.steady_state(q, solver=arguments.solver, **options)
    results, total = described(q) | accuracy.results, q.cells.integrate(values)
    extremes = f"{values.min():.6g} to {values.max():.6g}"
    print(f"Steady state: {extremes}, total {accuracy.shown('total', total)}")
    write_arrays(arguments, q, {"concentration": values})
    draw(arguments, q.cells, {"concentration": values}, arrows=drift, **_open_picture(options))
    return results | {
        "concentration": {"least": values.min(), "largest": values.max(), "total": total}
    }


def _widths(cells: mfp.Tessellation, density: Array) -> dict[str, float]:
    """Two measures of a density that are never 0. Unlike its extremes, they converge evenly."""
    masses = density * cells.volumes
    offsets = cells.points - masses @ cells.points
    return {
        "spread": np.sqrt(masses @ (offsets**2).sum(axis=1)),
        "effective_volume": 1 / (masses @ density),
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
    times = read_times(arguments)
    is_open = any(
        getattr(arguments, name) for name in ("absorb", "fixed", "source", "decay", "influx")
    )
    measure = "total" if is_open else "L1 from stationary"
    key = measure.replace(" ", "_")

    def numbers_of(q: mfp.Generator) -> Numbers:
        # The distance tends to 0, so its tolerance is taken of the unit mass as well.
        offset = 0.0 if is_open else 1.0
        return {key: np.array([offset + row[2] for row in _frames(q, arguments, times)])}

    q, drift, accuracy = read_refined_process(arguments, numbers_of, check=True)
    cells, kept = q.cells, {}
    options = read_open_system(cells, arguments)
    frames, picture = _frames(q, arguments, times), _open_picture(options)
    results, name = described(q) | accuracy.results, "concentration" if options else "density"
    print(f"{'time':>12} {'largest density':>16} {measure:>19}")
    rows, history = [], []
    room = 1 if arguments.plot is None else max(_MOST_KEPT // len(cells), 2)

    shown = np.unique(np.linspace(len(times) - 1, 0, min(room, len(times))).round().astype(int))

    def reported() -> Iterator[tuple[float, Array]]:
        for k, (time, density, distance) in enumerate(frames):
            kept["density"] = density
            if arguments.out:
                kept[f"density_{k:03}_t{time:.6g}"] = density
            print(f"{time:12.6g} {density.max():16.6g} {accuracy.shown(key, distance, k):>19}")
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
    columns = "times", "largest_density", key
    return results | dict(zip(columns, np.array(rows).T, strict=True))


def _frames(
    q: mfp.Generator, arguments: Namespace, times: Array
) -> Iterator[tuple[float, Array, float]]:
    """Each time, its density, and its L1 distance from stationary; if open, its total."""
    cells = q.cells
    options = read_open_system(cells, arguments)
    is_fed = arguments.source or arguments.fixed or arguments.influx
    start = read_start(cells, arguments, "0" if is_fed else "1")
    frames = mfp.evolve_frames(q, start, times, solver=arguments.solver, **options)
    if options:
        return ((time, frame, cells.integrate(frame)) for time, frame in frames)
    mass, limit = start @ cells.volumes, mfp.stationary(q, solver=arguments.solver)
    return (
        (time, frame / mass, cells.integrate(np.abs(frame / mass - limit)))
        for time, frame in frames
    )


def rates(arguments: Namespace) -> Results:
    from .rates import run

    return run(arguments)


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
    return _report_stationary(arguments, q, swirl, Accuracy({}))


def _report_stationary(
    arguments: Namespace, q: mfp.Generator, drift: Field | None, accuracy: Accuracy
) -> Results:
    cells, density = q.cells, mfp.stationary(q, solver=arguments.solver)
    peak = ", ".join(f"{x:.6g}" for x in cells.points[density.argmax(), :6])
    results = described(q) | accuracy.results
    print(f"Stationary density: {density.min():.6g} to {density.max():.6g}, largest at ({peak})")
    if process_of(q).restarts is not None:
        results["restart_rate"] = mfp.restart_rate(q, solver=arguments.solver)
        print(f"rate of restarts {accuracy.shown('restart_rate', results['restart_rate'])}")
    if accuracy.errors:
        for name, value in _widths(cells, density).items():
            results[name] = value
            print(f"{name.replace('_', ' ')} {accuracy.shown(name, value)}")
    write_arrays(arguments, q, {"density": density, "free_energy": free_energy_of(density)})
    draw(
        arguments,
        cells,
        {"density": density, **{k: v for k, v in cells.arrays.items() if k != "density"}},
        arrows=drift,
    )
    extremes = {"least": density.min(), "largest": density.max()}
    return results | {"density": extremes | {"largest_at": cells.points[density.argmax()]}}
