"""The command under mpiexec: the ranks share the solves, and the first speaks and writes."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._io.writers.parallel_vtk import checked_path
from .._runtime.ranks import largest, under_mpi, world
from .domains import COMPARTMENT_FLAGS, grid_axes, read_diffusion
from .inputs import read_bounds, read_field
from .outputs import Results, wrote

# With any of these, every rank holds the whole grid.
_NOT_DISTRIBUTED = (
    "file",
    "edges",
    "inside",
    "metric",
    "absorb",
    "fixed",
    "source",
    "decay",
    "convention",
    "spacing",
    "rtol",
)


def keep_quiet(arguments: Namespace, scratch: str) -> None:
    """A later rank must still make every solve that the first one's files call for."""
    for name in ("plot_times", "out_times"):
        if path := getattr(arguments, name, None):
            setattr(arguments, name, str(Path(scratch) / Path(path).name))
    arguments.plot = arguments.animate = None
    arguments.out = []


def is_distributed(arguments: Namespace) -> bool:
    """Whether `solve` can do without the whole grid on any rank."""
    outputs = arguments.out
    in_pieces = [path.lower().endswith(".pvti") for path in outputs]
    possible = arguments.command == "solve" and arguments.grid and arguments.scheme != "high"
    possible = possible and not any(
        getattr(arguments, name) for name in (*_NOT_DISTRIBUTED, *COMPARTMENT_FLAGS, "influx")
    )
    possible = (
        possible
        and arguments.plot is None
        and all(in_pieces)
        and arguments.solver in ("auto", "petsc")
    )
    if any(in_pieces) and not possible:
        raise ValueError(
            ".pvti is for the stationary density on a plain --grid, with no picture and no other "
            "kind of file; otherwise write .vtu"
        )
    return bool(possible and (outputs or under_mpi()))


def solve_distributed(arguments: Namespace) -> Results:
    axes, shape, wraps = grid_axes(arguments, read_bounds(arguments.bounds), None)
    for path in arguments.out:
        checked_path(path, len(wraps))
    sample = mfp.tessellate_grid(axes, 2)  # which gives the expressions their variables
    fields: dict[str, Any] = {
        name: read_field(sample, text, vector=name == "drift")
        for name in ("potential", "drift")
        if (text := getattr(arguments, name))
    }
    grid = mfp.DistributedGrid(
        np.array(axes), shape, periodic=wraps, scheme=arguments.scheme or "sg",
        diffusion=read_diffusion(sample, arguments.diffusion or "1"), **fields,
    )  # fmt: skip
    density = grid.stationary()
    least, (most, peak) = (
        -largest(-density.min()),
        max(world().allgather((density.max(), grid.points[density.argmax()].tolist()))),
    )
    count = round(grid.integrate(1.0) / grid.volume)
    print(f"Grid: {count:,} cells on {world().size} ranks")
    place = ", ".join(f"{x:.6g}" for x in peak)
    print(f"Stationary density: {least:.6g} to {most:.6g}, largest at ({place})")
    for path in arguments.out:
        grid.write(path, density=density)
        wrote(arguments, path)
    extremes = {"least": least, "largest": most, "largest_at": peak}
    return {"cells": count, "ranks": world().size, "density": extremes}
