"""`manifoldfp md`: from simulation files to a report, pictures, structures and a saved model."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

import manifoldfp as mfp

from ..._assembly.generator import process_of, with_time_unit
from ..._io.files import writing
from ..._io.writers.csv import write_csv
from ..._io.writers.json import write_json
from ..._md.estimation.parameters import FORMS
from ..._md.reading.runs import listed_paths
from ..._md.samples import is_biased
from ..._runtime.checks import positive_number, whole_number
from ..._runtime.errors import ConvergenceError, held_warnings, warn
from ..._runtime.types import Array
from ..flag_names import with_flags
from ..inputs import read_period
from ..outputs import cell_columns
from ..pictures import picture_options
from .basins import Basins
from .inputs import read_cells, read_runs, read_samples, refuse
from .report import Report, findings
from .tables import frame_columns, profiles
from .text import report_lines

_FOR_FRAMES = (
    "bias", "degrees", "join", "topology", "trajectories", "features", "atoms",
    "dihedrals", "skip", "stride", "dt", "tica", "embed", "sites", "lag", "populations", "current",
    "dim", "bootstrap", "time_column", "weights", "cells", "convention", "width",
)  # fmt: skip
_USUAL_REPEATS, _STRUCTURES = 20, 10
_MOST_LISTED = 5000  # cells whose values are in report.json as well as in cells.csv
_TRANSITION_STATE = 0.1, 0.2, 0.3  # how far from a half the committor is; the first that has frames


def run(arguments: Namespace) -> Report:
    with held_warnings() as doubts:
        report = _run(arguments, doubts)
    for doubt in doubts:
        warn(doubt)
    return report


def _run(arguments: Namespace, doubts: list[str]) -> Report:
    """`doubts` grows by each warning, so that the files can list them."""
    folder, kT = Path(arguments.out), _thermal_energy(arguments)
    _check_folder(arguments, folder)
    options = picture_options(arguments)
    repeats = _USUAL_REPEATS if arguments.bootstrap is None else arguments.bootstrap
    repeats = repeats and whole_number(repeats, "--bootstrap", 2)
    diffusion: Any = _diffusion(arguments)
    model = None
    if not arguments.hills:
        refuse(arguments, ("bias_factor",), "is for --hills")
    if arguments.grid or arguments.hills:
        q, timed = _on_grid(arguments, kT or 0.0, diffusion), diffusion is not None
        q = with_time_unit(q, arguments.time_unit or "time units of D")
        summary = str(q.cells)
    else:
        model, timed = _fitted(arguments, read_samples(arguments, kT), diffusion)
        q, summary, diffusion = model.generator, f"{model.samples}\n{model}", model.diffusion
        summary = summary if timed else summary.partition("\n  D ")[0]
    basins, driven = Basins(q, model, arguments.basins), arguments.current and model is not None
    report: Report = {
        "summary": summary,
        "time_unit": process_of(q).time_unit if timed else None,
        "kT": kT,
        "energy_unit": arguments.energy_unit if kT else None,
        "cells": len(q),
    }
    report |= {} if model is None else _choices(model)
    found, errors = findings(q, model, basins, timed=timed, driven=driven, repeats=repeats)
    report |= _in_flags(found, arguments)
    fields = profiles(q, basins, diffusion if timed else None, errors)
    if len(q) <= _MOST_LISTED:
        report["profiles"] = {"points": q.cells.points} | fields
    print(*report_lines(report), sep="\n")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    written = ["report.json"]
    try:
        written += _write_tables(folder, q, model, basins, fields, timed)
        if model is not None and arguments.topology:
            written += _write_structures(arguments, folder, model, basins)
        if not arguments.no_pictures and q.cells.dim <= 3:
            written += _write_pictures(folder, q.cells, basins, options)
    finally:  # last, to hold every warning; and the results must outlive a picture that fails
        report["warnings"] = list(dict.fromkeys(with_flags(x, arguments) for x in doubts))
        write_json(folder / "report.json", report)
    if not arguments.no_pictures:
        from .page import write_report_page

        write_report_page(folder / "report.html", q, basins, fields, report)
        written.append("report.html")
    print(f"wrote {', '.join(written)} in {folder}")
    arguments.written += [str(folder / name) for name in written]
    return report


def _choices(model: mfp.md.Model) -> Report:
    return {
        "frames": len(model.samples),
        "runs": len(model._paths.runs),
        "dt": model.samples.dt,
        "form": model.form,
        "lag": model.lag,
        "populations_from": model.populations,
        "effective_diffusion": model.effective,
        "noise": model.noise,
    }


def _in_flags(found: Report, arguments: Namespace) -> Report:
    """Its advice, in the command's own words."""
    for part in (found, *found.get("checks", {}).values()):
        for name in {"reason", "text"} & part.keys():
            part[name] = with_flags(part[name], arguments)
    return found


def _check_folder(arguments: Namespace, folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file; name a folder")
    single = [name for name in (arguments.topology, arguments.cells, arguments.weights) if name]
    others = arguments.join, arguments.unbiased, single
    ours = (
        "cells.csv",
        "frames.csv",
        "model.npz",
        "report.json",
        "basin-*.pdb",
        "transition-state*.pdb",
    )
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
    period = read_period(arguments.period)
    if arguments.hills:
        _leave_unused(arguments, ("columns",), "a file of hills names its own variables")
        cells, potential = mfp.md.read_hills(
            arguments.files, kT, period=period, bias_factor=arguments.bias_factor
        )
    else:
        cells, potential = mfp.md.read_free_energy(
            arguments.files[0], kT, period=period, columns=arguments.columns
        )
    return mfp.assemble(cells, potential=potential, diffusion=diffusion or 1.0)


def _fitted(
    arguments: Namespace, samples: mfp.md.Samples, diffusion: Any
) -> tuple[mfp.md.Model, bool]:
    """The model, and whether it has a physical clock."""
    options = {name: getattr(arguments, name) for name in ("sites", "lag", "current", "dim")}
    options["populations"] = arguments.populations or "auto"
    options["cells"] = arguments.cells and read_cells(arguments.cells)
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
    if given := [
        f"--{name.replace('_', '-')}"
        for name in names
        if getattr(arguments, name) not in (None, False)
    ]:
        warn(f"{reason}, so {', '.join(given)} had no effect")


def _write_tables(
    folder: Path,
    q: mfp.Generator,
    model: mfp.md.Model | None,
    basins: Basins,
    fields: dict[str, Array],
    timed: bool,
) -> list[str]:
    arrays = {
        "density": basins.density,
        "free_energy": fields["free_energy"],
        "basin": basins.labels,
    }
    arrays |= {f"core_{k}": core.astype(float) for k, core in enumerate(basins.cores)}
    arrays |= fields
    write_csv(folder / "cells.csv", cell_columns(q.cells, arrays))
    if model is not None:
        committors = {name: x for name, x in fields.items() if name.startswith("committor")}
        write_csv(
            folder / "frames.csv", frame_columns(model, {"basin": basins.labels} | committors)
        )
    if timed:
        mfp.save(folder / "model.npz", q, arrays=arrays)
    return ["cells.csv"] + ["frames.csv"] * (model is not None) + ["model.npz"] * timed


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
    chances = basins.committors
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
