"""Regions, walls, starts and sources on the command line."""

import re
from argparse import Namespace
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._geometry.fields import Field, at_cells
from .._geometry.regions.masks import Region
from .._geometry.regions.wall import Wall
from .._runtime.errors import warn
from .._runtime.types import Array
from .inputs import read_field, read_numbers


def _condition(cells: mfp.Tessellation, text: str, name: str) -> Region:
    """A function, so that it ends between the sites; or a mask, if it uses the file's arrays."""
    field = read_field(cells, text)
    values = at_cells(cells, field, name)
    if not np.isin(values, (0, 1)).all():
        raise ValueError(f"{name} {text!r} is not a condition; write one such as 'x < 0'")
    return (lambda points: np.asarray(field(points)) == 1) if callable(field) else values == 1


def read_region(
    cells: mfp.Tessellation, text: str, name: str, reactivity: Field = np.inf
) -> Region:
    match = re.fullmatch(r"\s*wall\s*(?::(.*))?", text, re.DOTALL)
    if match is None or text in cells.arrays:
        return _condition(cells, text, name)
    part = None if match[1] is None else match[1].strip()
    if part in cells._wall_groups or part in cells.arrays:
        return mfp.wall(part, reactivity=reactivity)
    where = None if part is None else _condition(cells, part, name)
    if where is not None and not callable(where):
        raise ValueError(f"{name} {text!r} uses an array; name a part of the wall by x, y and z")
    return mfp.wall(where, reactivity=reactivity)


def read_regions(
    cells: mfp.Tessellation, arguments: Namespace, texts: list[tuple[str, str]]
) -> list[Region]:
    """For pairs of a flag and its text."""
    given = arguments.reactivity
    reactivity = np.inf if given is None else read_field(cells, given)
    regions = [read_region(cells, text, flag, reactivity) for flag, text in texts]
    if given is not None and not any(isinstance(region, Wall) for region in regions):
        raise ValueError(
            "--reactivity is for a wall; name one, as in --absorb wall, or leave it out"
        )
    return regions


def read_open_system(cells: mfp.Tessellation, arguments: Namespace) -> dict[str, Any]:
    """The keywords of `steady_state`; none if the system is closed."""
    texts, values = [("--absorb", text) for text in arguments.absorb], ["0"] * len(arguments.absorb)
    for region, value in (_sides(text, "--fixed") for text in arguments.fixed):
        texts.append(("--fixed", region))
        values.append(value)
    regions = read_regions(cells, arguments, texts)
    given = {name: getattr(arguments, name) for name in ("source", "decay")}
    options: dict[str, Any] = {k: read_field(cells, v) for k, v in given.items() if v is not None}
    if regions:
        options["fixed"] = [(r, read_field(cells, v)) for r, v in zip(regions, values, strict=True)]
    if arguments.influx:
        options["influx"] = read_pairs(cells, arguments.influx, "--influx")
    return options


def _sides(text: str, flag: str) -> tuple[str, str]:
    parts = re.split(r"(?<![<>=!])=(?!=)", text)
    if len(parts) != 2:
        raise ValueError(f"{flag} {text!r} must be a region, =, and a value: 'x < 0 = 1'")
    return parts[0].strip(), parts[1].strip()


def read_pairs(
    cells: mfp.Tessellation, texts: list[str] | None, flag: str
) -> list[tuple[Region, Field]]:
    """Of a region and a field. A group's name stays one, so that it ends at its elements."""
    return [
        (
            where if where in cells.arrays else read_region(cells, where, flag),
            read_field(cells, value),
        )
        for where, value in (_sides(text, flag) for text in texts or ())
    ]


def with_resets(q: mfp.Generator, arguments: Namespace) -> mfp.Generator:
    rate, on = arguments.reset_rate, arguments.reset_on
    if (position := read_numbers(arguments.reset_to)) is None and not (rate or on):
        return q
    if position is None or not (rate or on):
        raise ValueError("resetting needs --reset-to, and --reset-rate or --reset-on")
    return mfp.reset(
        q,
        q.cells.point_mass(position),
        rate=read_field(q.cells, rate or "0"),
        on=on and read_region(q.cells, on, "--reset-on"),
    )


def read_start(cells: mfp.Tessellation, arguments: Namespace, default: str = "1") -> Array:
    if (position := read_numbers(arguments.start)) is not None:
        return cells.point_mass(position)
    return at_cells(cells, read_field(cells, arguments.initial or default), "--initial")


def core_or_region(cells: mfp.Tessellation, flag: str, text: str | None, default: int) -> str:
    """In a model that `md` saved, a basin stands for its core.

    Whole basins touch, so a rate between them would count every waver on the barrier.
    """
    match = re.fullmatch(r"\s*(?:basin\s*==)?\s*(\d+)\s*", str(default) if text is None else text)
    if match and f"core_{match[1]}" in cells.arrays:
        return f"core_{match[1]}"
    if text is None:
        raise ValueError(f"{flag} is required; give a region such as 'x < -1'")
    if match and "core_0" in cells.arrays:
        raise ValueError(f"{flag}: the model has no basin {match[1]}; they count from 0")
    if "core_0" in cells.arrays and re.search(r"\bbasin\b", text):
        warn(f"{flag} takes whole basins, which touch, so rates come out too high; use core_0, …")
    return text
