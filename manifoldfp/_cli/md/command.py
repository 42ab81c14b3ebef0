"""`manifoldfp md`: from simulation files to a report, pictures, structures and a saved model."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from ..._analysis.free_energy import free_energy_of
from ..._assembly.generator import process_of, with_time_unit
from ..._io.writers.csv import write_csv
from ..._io.writers.json import write_json
from ..._md.estimation.parameters import FORMS
from ..._md.reading.runs import listed_paths
from ..._md.samples import is_biased
from ..._runtime.checks import positive_number, whole_number
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array
from ..outputs import cell_columns
from ..pictures import picture_options
from .inputs import read_runs, read_samples
from .report import Basins, Report, findings
from .text import report_lines

_FOR_FRAMES = (
    "columns", "bias", "degrees", "period", "join", "topology", "trajectories", "features", "atoms",
    "dihedrals", "skip", "stride", "dt", "tica", "embed", "sites", "lag", "populations", "current",
    "dim", "bootstrap",
)  # fmt: skip
_USUAL_REPEATS, _STRUCTURES = 20, 10
_TRANSITION_STATE = 0.1, 0.2, 0.3  # how far from a half the committor is; the first that has frames


def run(arguments: Namespace) -> Report:
    folder, kT = Path(arguments.out), _thermal_energy(arguments)
    _check_folder(arguments, folder)
    options = picture_options(arguments)
    repeats = _USUAL_REPEATS if arguments.bootstrap is None else arguments.bootstrap
    repeats = repeats and whole_number(repeats, "--bootstrap", 2)
    diffusion, model = _diffusion(arguments), None
    if arguments.grid or arguments.hills:
        q, timed = _on_grid(arguments, kT or 0.0, diffusion), diffusion is not None
        q = with_time_unit(q, arguments.time_unit or "time units of D")
        summary = str(q.cells)
    else:
        model, timed = _fitted(arguments, read_samples(arguments, kT), diffusion)
        q, summary = model.generator, f"{model.samples}\n{model}"
        summary = summary if timed else summary.partition("\n  D ")[0]
    basins, driven = Basins(q, model, arguments.basins), arguments.current and model is not None
    report: Report = {
        "summary": summary,
        "time_unit": process_of(q).time_unit if timed else None,
        "kT": kT,
        "energy_unit": arguments.energy_unit if kT else None,
        "cells": len(q),
    }
    if model is not None:
        samples = model.samples
        report |= {"frames": len(samples), "runs": len(samples.runs), "dt": samples.dt}
        report |= {"form": model.form, "lag": model.lag, "populations_from": model.populations}
    report |= findings(q, model, basins, timed=timed, driven=driven, repeats=repeats)
    print(*report_lines(report), sep="\n")
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "report.json", report)
    written = ["report.json", *_write_cells(folder, q, basins, timed)]
    if model is not None and arguments.topology:
        written += _write_structures(arguments, folder, model, basins)
    if not arguments.no_pictures:
        from .page import write_report_page

        written += _write_pictures(folder, q.cells, basins, options) if q.cells.dim <= 3 else []
        write_report_page(folder / "report.html", q, basins, report)
        written.append("report.html")
    print(f"wrote {', '.join(written)} in {folder}")
    arguments.written += [str(folder / name) for name in written]
    return report


def _check_folder(arguments: Namespace, folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file; name a folder")
    others = arguments.join, arguments.unbiased, arguments.topology and [arguments.topology]
    ours = "cells.csv", "model.npz", "report.json", "basin-*.pdb", "transition-state*.pdb"
    for path in listed_paths(arguments.files + [name for names in others for name in names or ()]):
        if path.resolve().parent == folder.resolve() and any(map(path.resolve().match, ours)):
            raise ValueError(f"--out {folder} would overwrite the input; choose another folder")


def _thermal_energy(arguments: Namespace) -> float | None:
    if arguments.kT is not None:
        return positive_number(arguments.kT, "--kT")
    if arguments.temperature is not None:
        return mfp.md.thermal_energy(arguments.temperature, arguments.energy_unit)
    if arguments.grid or arguments.hills or arguments.umbrella or arguments.bias is not None:
        raise ValueError("energies need a scale; give --temperature in kelvin, or --kT")
    return None


def _diffusion(arguments: Namespace) -> str | float | mfp.md.Samples | None:
    if arguments.unbiased:
        if arguments.diffusion or arguments.embed or arguments.tica or arguments.join:
            raise ValueError("--unbiased gives D in the original coordinates; use it on its own")
        return read_runs(arguments, arguments.unbiased)
    if arguments.diffusion is None or arguments.diffusion in FORMS:
        return arguments.diffusion
    try:
        number = float(arguments.diffusion)
    except ValueError:
        raise ValueError(f"--diffusion must be a number, or one of {', '.join(FORMS)}") from None
    return positive_number(number, "--diffusion")


def _on_grid(arguments: Namespace, kT: float, diffusion: object) -> mfp.Generator:
    _leave_unused(arguments, _FOR_FRAMES, "a free-energy grid has no frames")
    if (arguments.grid and len(arguments.files) > 1) or not isinstance(diffusion, float | None):
        raise ValueError("--grid takes one file, and it and --hills a number for --diffusion")
    if arguments.hills:
        cells, potential = mfp.md.read_hills(arguments.files, kT)
    else:
        cells, potential = mfp.md.read_free_energy(arguments.files[0], kT)
    return mfp.assemble(cells, potential=potential, diffusion=diffusion or 1.0)


def _fitted(
    arguments: Namespace, samples: mfp.md.Samples, diffusion: Any
) -> tuple[mfp.md.Model, bool]:
    """The model, and whether it has a physical clock."""
    options = {name: getattr(arguments, name) for name in ("sites", "lag", "current", "dim")}
    options["populations"] = arguments.populations or "auto"
    if diffusion is None and not is_biased(samples):
        diffusion = "auto"
    if diffusion is None and samples._windows is not None:
        try:
            return mfp.md.fit(samples, diffusion="auto", **options), True
        except ConvergenceError as error:
            warn(f"the windows give no D: {error}")
    # The basins hardly depend on D.
    model = mfp.md.fit(samples, diffusion=1.0 if diffusion is None else diffusion, **options)
    if not (model._recipe.estimate or arguments.unbiased):
        _leave_unused(arguments, ("lag",), "D is not fitted to these frames")
    return model, diffusion is not None


def _leave_unused(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    if given := [f"--{name}" for name in names if getattr(arguments, name) not in (None, False)]:
        warn(f"{reason}, so {', '.join(given)} had no effect")


def _write_cells(folder: Path, q: mfp.Generator, basins: Basins, timed: bool) -> list[str]:
    density = basins.density
    arrays = {"density": density, "free_energy": free_energy_of(density), "basin": basins.labels}
    arrays |= {f"core_{k}": core.astype(float) for k, core in enumerate(basins.cores)}
    write_csv(folder / "cells.csv", cell_columns(q.cells, arrays))
    if timed:
        mfp.save(folder / "model.npz", q, arrays=arrays)
    return ["cells.csv"] + ["model.npz"] * timed


def _write_structures(
    arguments: Namespace, folder: Path, model: mfp.md.Model, basins: Basins
) -> list[str]:
    regions = {f"basin-{k}.pdb": core for k, core in enumerate(basins.cores)}
    regions |= dict(_transition_states(model, basins))
    for name, region in regions.items():
        mfp.md.write_structures(
            folder / name, model, model.frames_in(region, _STRUCTURES), atoms="not water",
            trajectories=arguments.trajectories, topology=arguments.topology,
        )  # fmt: skip
    return list(regions)


def _transition_states(model: mfp.md.Model, basins: Basins) -> Iterator[tuple[str, Array]]:
    """For each two basins, the cells that are as likely to reach one first as the other."""
    cores, anywhere = basins.cores, np.any(basins.cores, axis=0)
    chances = [mfp.committor(model.generator, anywhere & ~core, core) for core in cores]
    for a, b in combinations(range(basins.count), 2):
        name = "transition-state" + f"-{a}-{b}" * ((a, b) != (0, 1)) + ".pdb"
        off = np.maximum(np.abs(chances[a] - 0.5), np.abs(chances[b] - 0.5))
        off[model.visits == 0] = np.inf
        if widths := [width for width in _TRANSITION_STATE if off.min() <= width]:
            yield name, off <= widths[0]
        elif basins.count == 2:
            warn("no frame lies near the transition state; save frames more often")


def _write_pictures(
    folder: Path, cells: mfp.Tessellation, basins: Basins, given: dict[str, Any]
) -> list[str]:
    pictures: dict[str, dict[str, Any]] = {
        "free-energy.png": {"values": basins.density, "free_energy": True} | given,
        "basins.png": {"values": basins.labels, "label": "basin"} | given | {"cmap": None},
    }
    if cells.dim == len(cells.period) == 2 and np.allclose(cells.period, 2 * np.pi):
        pictures["torus.png"] = pictures["free-energy.png"] | {"positions": mfp.md.on_torus}
    for name, options in pictures.items():
        mfp.plot(cells, screenshot=folder / name, **options)
    return list(pictures)
