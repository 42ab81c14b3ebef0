"""`manifoldfp md`: from simulation files to a report, pictures and a saved model."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from .._analysis.free_energy import free_energy_of
from .._io.writers.csv import write_csv
from .._md.estimation.likelihood import FORMS
from .._md.reading.runs import listed_paths
from .._md.samples import frame_weights
from .._runtime.checks import positive_number
from .._runtime.errors import warn
from .._runtime.types import Array
from .inputs import read_period
from .md_report import basin_table, find_basins, kinetics, slow_modes, validation
from .outputs import cell_columns

_FOR_FRAMES = (
    "columns", "bias", "degrees", "period", "topology", "features", "atoms", "stride", "dt",
    "embed", "sites", "lag", "current", "dim", "bootstrap",
)  # fmt: skip


def run(arguments: Namespace) -> None:
    folder, kT = Path(arguments.out), _thermal_energy(arguments)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file; name a folder")
    inputs = {path.resolve() for path in listed_paths(arguments.files)}
    if (folder / "cells.csv").resolve() in inputs or (folder / "model.npz").resolve() in inputs:
        raise ValueError(f"--out {folder} would overwrite the input; choose another folder")
    diffusion, model = _diffusion(arguments, kT), None
    weighted = _has_energies(arguments)
    timed = diffusion is not None or not weighted
    if not timed:
        diffusion = 1.0  # the basins hardly depend on it
    if arguments.grid or arguments.hills:
        _leave_unused(arguments, _FOR_FRAMES, "a free-energy grid has no frames")
        if (arguments.grid and len(arguments.files) > 1) or not isinstance(diffusion, float):
            raise ValueError("--grid takes one file, and it and --hills a number for --diffusion")
        if arguments.hills:
            cells, potential = mfp.md.read_hills(arguments.files, kT or 0.0)
        else:
            cells, potential = mfp.md.read_free_energy(arguments.files[0], kT or 0.0)
        q = mfp.assemble(cells, potential=potential, diffusion=diffusion)
        lines, unit = [str(cells)], arguments.time_unit or "time units of D"
    else:
        samples = (
            _windows(arguments, kT or 0.0)
            if arguments.umbrella
            else _read(arguments, arguments.files, arguments.bias, kT)
        )
        samples = _embedded(arguments, samples)
        options = {name: getattr(arguments, name) for name in ("sites", "lag", "current", "dim")}
        model = mfp.md.fit(samples, diffusion=diffusion, **options)
        if not model.lag:
            unused = ("bootstrap",) if arguments.unbiased else ("lag", "bootstrap")
            _leave_unused(arguments, unused, "D is not fitted to these frames")
        q, unit = model.generator, samples.time_unit
        lines = [str(samples), str(model) if timed else str(model).partition("\n")[0]]
    density = mfp.stationary(q)
    lag = model.lag * (model.samples.dt or 1.0) if model and model.lag else 0.0
    modes = slow_modes(q, model, arguments.basins)
    sets = find_basins(modes, arguments.basins, lag)
    if kT:
        lines.append(f"kT = {kT:.5g} {arguments.energy_unit}")
    lines += basin_table(q, density, sets, kT, arguments.energy_unit)
    if timed:
        lines += kinetics(q, modes, density, sets, unit, arguments.current and model is not None)
    else:
        lines.append("No times: these data have no physical clock; see --diffusion and --unbiased")
    if model and model.lag:
        lines += validation(model, len(sets.populations), arguments.bootstrap)
    print(*lines, sep="\n")
    _write(arguments, folder, q, density, sets.labels, timed)


def _has_energies(arguments: Namespace) -> bool:
    return arguments.grid or arguments.hills or arguments.umbrella or arguments.bias is not None


def _windows(arguments: Namespace, kT: float) -> mfp.md.Samples:
    _refuse(arguments, ("bias", "topology", "stride"), "is not for --umbrella")
    if len(arguments.files) > 1:
        raise ValueError("--umbrella takes one file: a list with 'file centre spring' on each line")
    return mfp.md.read_umbrella(
        arguments.files[0], kT=kT, period=read_period(arguments.period), dt=arguments.dt,
        degrees=bool(arguments.degrees), columns=arguments.columns,
    )  # fmt: skip


def _thermal_energy(arguments: Namespace) -> float | None:
    if arguments.kT is not None:
        return positive_number(arguments.kT, "--kT")
    if arguments.temperature is not None:
        return mfp.md.thermal_energy(arguments.temperature, arguments.energy_unit)
    if _has_energies(arguments):
        raise ValueError("energies need a scale; give --temperature in kelvin, or --kT")
    return None


def _diffusion(arguments: Namespace, kT: float | None) -> str | float | mfp.md.Samples | None:
    if arguments.unbiased:
        if arguments.diffusion or arguments.embed:
            raise ValueError("--unbiased gives D in the original coordinates; use it on its own")
        return _read(arguments, arguments.unbiased, None, kT)
    if arguments.diffusion is None:
        return "varying" if arguments.embed and not _has_energies(arguments) else None
    if arguments.diffusion in FORMS:
        return arguments.diffusion
    try:
        number = float(arguments.diffusion)
    except ValueError:
        raise ValueError(f"--diffusion must be a number, or one of {', '.join(FORMS)}") from None
    return positive_number(number, "--diffusion")


def _read(
    arguments: Namespace, files: list[str], bias: str | None, kT: float | None
) -> mfp.md.Samples:
    if arguments.topology is None:
        _refuse(arguments, ("features", "atoms", "stride"), "needs --topology")
        if Path(files[0]).suffix.lower() in (".xtc", ".trr", ".dcd", ".nc", ".h5"):
            raise ValueError(f"{files[0]} is a trajectory; name its structure with --topology")
        return mfp.md.read_coordinates(
            files, arguments.columns, bias=bias, kT=kT, degrees=arguments.degrees,
            period=read_period(arguments.period), dt=arguments.dt, time_unit=arguments.time_unit,
        )  # fmt: skip
    _refuse(arguments, ("columns", "bias", "degrees", "period", "time_unit"), "is for tables")
    features = arguments.features or ("positions" if arguments.embed else "dihedrals")
    options = {"stride": 1 if arguments.stride is None else arguments.stride, "dt": arguments.dt}
    if features == "dihedrals":
        _refuse(arguments, ("atoms",), "needs --features positions or distances")
    elif arguments.atoms is not None:
        options["atoms"] = arguments.atoms
    return getattr(mfp.md, f"read_{features}")(files, arguments.topology, **options)


def _refuse(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {reason}; leave it out")


def _leave_unused(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    if given := [f"--{name}" for name in names if getattr(arguments, name) not in (None, False)]:
        warn(f"{reason}, so {', '.join(given)} had no effect")


def _embedded(arguments: Namespace, samples: mfp.md.Samples) -> mfp.md.Samples:
    if arguments.embed is None:
        return samples
    embedding = mfp.DiffusionMap(arguments.embed, period=samples.period)
    embedding.fit(samples.frames, sample_weight=frame_weights(samples))
    names = [f"dc{k + 1}" for k in range(arguments.embed)]
    return samples.transformed(embedding.transform, names=names)


def _write(
    arguments: Namespace, folder: Path, q: mfp.Generator, density: Array, basins: Array, timed: bool
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    energy = free_energy_of(density)
    cells, arrays = q.cells, {"density": density, "free_energy": energy, "basin": basins}
    write_csv(folder / "cells.csv", cell_columns(cells, arrays))
    written = ["cells.csv"]
    if timed:
        mfp.save(folder / "model.npz", q, arrays=arrays)
        written.append("model.npz")
    pictures: dict[str, dict[str, Any]] = {}
    if not arguments.no_pictures and cells.dim <= 3:
        pictures["free-energy.png"] = {"values": density, "free_energy": True}
        pictures["basins.png"] = {"values": basins, "label": "basin"}
        if cells.dim == len(cells.period) == 2 and np.allclose(cells.period, 2 * np.pi):
            pictures["torus.png"] = pictures["free-energy.png"] | {"positions": mfp.md.on_torus}
    for name, options in pictures.items():
        mfp.plot(cells, screenshot=folder / name, **options)
    print(f"wrote {', '.join([*written, *pictures])} in {folder}")
