"""The command `escape`."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

import manifoldfp as mfp

from .._analysis.asking.driver import ask
from .._analysis.asking.ripples import clipped_probabilities
from .._analysis.first_passage import conditioned_start
from .._analysis.passage import HittingProbability, passage_times
from .._assembly.generator import process_of
from .._geometry.regions.absorbing import find_edges
from .._geometry.regions.masks import Region
from .._io.files import replacing, writable
from .._io.writers.csv import write_csv
from .._runtime.types import Array
from .domains import input_files
from .inputs import read_times
from .open_systems import read_regions, read_start
from .outputs import Results, check_outputs, described, require_no_input, write_arrays, wrote
from .pictures import check_picture, draw
from .tolerance import Numbers, read_refined_process

_LIFETIMES = 4  # the times run to so many means, unless they are given


class _Escape(NamedTuple):
    regions: list[Region]
    start: Array
    fields: dict[str, Array]
    numbers: dict[str, Any]  # the fields' means over the start


def run(arguments: Namespace) -> Results:
    check_outputs(arguments, input_files(arguments))
    check_picture(arguments)
    if arguments.plot_times:
        from .._plotting.plot import require_image_path

        require_image_path(arguments.plot_times)
    if arguments.out_times:
        writable(arguments.out_times)
        require_no_input("--out-times", arguments.out_times, input_files(arguments))

    def numbers_of(q: mfp.Generator) -> Numbers:
        return _escape(q, arguments).numbers

    q, _, accuracy = read_refined_process(arguments, numbers_of)
    regions, density, fields, numbers = _escape(q, arguments)
    mean, names = numbers["mean_first_passage_time"], arguments.absorb
    results: Results = described(q) | numbers | accuracy.results | {"exits": names}
    print(f"mean first passage time {accuracy.shown('mean_first_passage_time', mean)}")
    for k, probability in enumerate(numbers.get("exit_probabilities", ())):
        shown = accuracy.shown("exit_probabilities", probability, k)
        print(f"exit {k} ({names[k]}): probability {shown}")
    if arguments.time or arguments.times or arguments.plot_times or arguments.out_times:
        if not (arguments.time or arguments.times):
            if not 0 < mean < np.inf:
                raise ValueError("the mean time gives no scale for the times; give --time")
            arguments.time = repr(_LIFETIMES * mean)
        result = mfp.first_passage(
            q, regions, density, read_times(arguments), solver=arguments.solver
        )
        _report_times(arguments, result, mean)
        results |= {"times": result.times, "survival": result.survival, "flux": result.flux}
    write_arrays(arguments, q, fields)
    draw(arguments, q.cells, {k.replace("_", " "): v for k, v in fields.items()}, regions=regions)
    return results


def _escape(q: mfp.Generator, arguments: Namespace) -> _Escape:
    names = arguments.absorb
    regions = read_regions(q.cells, arguments, [("--absorb", text) for text in names])
    edges = find_edges(q.cells, regions, [f"--absorb {text!r}" for text in names])
    process = process_of(q)
    density = read_start(q.cells, arguments)
    masses = conditioned_start(q.cells, edges, density)[1]
    times = passage_times(process, arguments.solver, edges)
    fields = {"mean_first_passage_time": times}
    for k, edge in enumerate(edges if len(edges) > 1 else ()):
        first = [edge, *edges[:k], *edges[k + 1 :]]
        probabilities = ask(HittingProbability(process, arguments.solver, first))
        fields[f"probability_of_exit_{k}"] = clipped_probabilities(probabilities)
    time, *exits = (float(masses[masses > 0] @ values[masses > 0]) for values in fields.values())
    numbers = {"mean_first_passage_time": time} | ({"exit_probabilities": exits} if exits else {})
    return _Escape(regions, density, fields, numbers)


def _report_times(arguments: Namespace, result: mfp.FirstPassage, mean: float) -> None:
    columns = {"time": result.times, "survival": result.survival}
    columns |= {f"flux_{k}": flux for k, flux in enumerate(result.flux.T)}
    print(*(f"{name:>12}" for name in columns))
    for row in np.unique(np.linspace(0, len(result.times) - 1, 11).round().astype(int)):
        print(*(f"{values[row]:12.6g}" for values in columns.values()))
    if arguments.out_times:
        write_csv(arguments.out_times, columns)
        wrote(arguments, arguments.out_times)
    if arguments.plot_times:
        from .._plotting.chart import save_figure
        from .._plotting.passage_times import passage_time_figure

        with replacing(arguments.plot_times) as temporary:
            save_figure(passage_time_figure(result, arguments.absorb, mean), temporary)
        wrote(arguments, arguments.plot_times)
