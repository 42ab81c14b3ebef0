"""The command `rates`."""

from argparse import Namespace
from typing import NamedTuple

import numpy as np

import manifoldfp as mfp

from .._assembly.generator import process_of
from .._geometry.regions.edges import find_edge
from .._geometry.regions.masks import Region
from .._linalg.solvers import SolverName
from .._runtime.errors import counted
from .._runtime.types import Array
from .domains import input_files
from .open_systems import core_or_region, read_regions
from .outputs import Results, check_outputs, described, write_arrays
from .pictures import check_picture, draw
from .tolerance import Numbers, read_refined_process


class _Way(NamedTuple):
    """From one region to the other."""

    paths: mfp.TransitionPaths
    times: Array
    mean_time: float
    population: float
    start_in_words: str


def run(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)

    def numbers_of(q: mfp.Generator) -> Numbers:
        ways = _both_ways(q, _regions(q.cells, arguments)[0], arguments.solver)
        return {
            "flux": ways[0].paths.flux,
            "rate": np.array([way.paths.rate for way in ways]),
            "mean_first_passage_time": np.array([way.mean_time for way in ways]),
        }

    q, _, accuracy = read_refined_process(arguments, numbers_of)
    regions, texts = _regions(q.cells, arguments)
    ways = _both_ways(q, regions, arguments.solver)
    there = ways[0].paths
    results = described(q) | accuracy.results | {"flux": there.flux}
    if unit := process_of(q).time_unit:
        print(f"times in {unit}, and rates per that")
    for flag, text in texts:
        if text.startswith("core_") and text in q.cells.arrays:
            print(f"{flag[2:]} is the core of basin {text[5:]}")
    fields = {"committor": there.forward, "backward_committor": there.backward}
    for k, (first, second) in enumerate([("source", "target"), ("target", "source")]):
        way = ways[k]
        fields[f"time_to_{second}"] = way.times
        results[first] = {
            "population": way.population,
            "rate": way.paths.rate,
            "mean_first_passage_time": way.mean_time,
        }
        rate = accuracy.shown("rate", way.paths.rate, k)
        time = accuracy.shown("mean_first_passage_time", way.mean_time, k)
        print(f"{first}: {way.start_in_words}")
        print(f"  rate to {second} {rate}, mean first passage time {time}")
    print(f"transitions each way per unit time {accuracy.shown('flux', there.flux)}")
    density = mfp.stationary(q, solver=arguments.solver)
    fields |= {"density": density, "reactive_density": there.density}
    _write_and_draw(arguments, q, fields, there, regions)
    return results


def _regions(
    cells: mfp.Tessellation, arguments: Namespace
) -> tuple[list[Region], list[tuple[str, str]]]:
    """The source and the target; and the flag and the text that each came from."""
    given = {"--source": arguments.source, "--target": arguments.target}
    texts = [
        (flag, core_or_region(cells, flag, text, default))
        for default, (flag, text) in enumerate(given.items())
    ]
    return read_regions(cells, arguments, texts), texts


def _both_ways(q: mfp.Generator, regions: list[Region], solver: SolverName) -> list[_Way]:
    source, target = regions
    return [_way(q, "source", source, target, solver), _way(q, "target", target, source, solver)]


def _way(q: mfp.Generator, name: str, start: Region, goal: Region, solver: SolverName) -> _Way:
    paths = mfp.transition_paths(q, start, goal, solver=solver)
    times = mfp.mean_first_passage_time(q, goal, solver=solver)
    edge = find_edge(q.cells, start, name)
    inside = edge.walls.cells if len(edge.walls) else np.flatnonzero(edge.inside)
    logs = process_of(q).precise_log_masses()[inside]
    weights = np.exp(logs - logs.max()) + 1e-300
    if len(edge.walls):
        sizes = edge.walls.areas * edge.coverage
        weights *= sizes / q.cells.volumes[inside]
        population, words = 0.0, f"a wall of size {sizes.sum():.6g}"
    else:
        population = (mfp.stationary(q, solver=solver) * q.cells.volumes)[inside].sum()
        words = f"{counted(len(inside), 'cell')}, population {population:.6g}"
    return _Way(paths, times, np.average(times[inside], weights=weights), population, words)


def _write_and_draw(
    arguments: Namespace,
    q: mfp.Generator,
    fields: dict[str, Array],
    paths: mfp.TransitionPaths,
    regions: list[Region],
) -> None:
    if not arguments.out and arguments.plot is None:
        return
    current = paths.current if q.cells.dim else None
    write_arrays(
        arguments, q, fields if current is None else fields | {"reactive_current": current}
    )
    overlays = {"contours": True, "paths": paths.pathways(1)[0]} if q.cells.dim == 2 else {}
    draw(
        arguments,
        q.cells,
        {name.replace("_", " "): values for name, values in fields.items()},
        cmap="coolwarm",
        arrows=current,
        regions=regions if q.cells.dim else None,
        **overlays,
    )
