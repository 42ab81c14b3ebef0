"""The frames that `manifoldfp md` is given."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import manifoldfp as mfp

from ..._md.reading.coordinates import weigh_runs
from ..inputs import read_period


def read_samples(arguments: Namespace, kT: float | None) -> mfp.md.Samples:
    """In the coordinates that the model is to have."""
    if arguments.trajectories and not arguments.topology:
        raise ValueError("--trajectories needs --topology; name a structure with the same atoms")
    if arguments.umbrella:
        samples = _windows(arguments, kT or 0.0)
    else:
        refuse(arguments, ("convention", "width"), "is for --umbrella")
        samples = read_runs(arguments, arguments.files, arguments.bias, kT, arguments.join)
    if arguments.weights is not None:
        weigh_runs(samples, arguments.weights)
    if arguments.tica is not None:
        samples = mfp.md.tica(samples, arguments.tica, lag=arguments.tica_lag)
    else:
        refuse(arguments, ("tica_lag",), "needs --tica")
    return samples if arguments.embed is None else mfp.md.embed(samples, arguments.embed)


def read_cells(path: str) -> mfp.Tessellation:
    """Those of a mesh, or of a saved file."""
    if Path(path).suffix.lower() != ".npz":
        return mfp.tessellate_mesh(path)
    saved = mfp.load(path)
    return saved.cells if isinstance(saved, mfp.Generator) else saved


def _spacing(arguments: Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in ("skip", "stride", "dt")}
    return {name: value for name, value in given.items() if value is not None}


def _windows(arguments: Namespace, kT: float) -> mfp.md.Samples:
    unused = "bias", "join", "features", "atoms", "dihedrals", "time_column", "weights"
    refuse(
        arguments, unused + ("topology",) * (not arguments.trajectories), "is not for --umbrella"
    )
    if len(arguments.files) > 1:
        raise ValueError("--umbrella takes one file: a list with 'file centre spring' on each line")
    samples = mfp.md.read_umbrella(
        arguments.files[0], kT=kT, period=read_period(arguments.period),
        degrees=bool(arguments.degrees), columns=arguments.columns, **_spacing(arguments),
        convention=arguments.convention or "wham", width=arguments.width,
    )  # fmt: skip
    if arguments.time_unit and samples.dt:
        samples.time_unit = arguments.time_unit
    return samples


def read_runs(
    arguments: Namespace,
    files: list[str],
    bias: str | None = None,
    kT: float | None = None,
    join: list[str] | None = None,
) -> mfp.md.Samples:
    options = _spacing(arguments)
    if arguments.topology is None or arguments.trajectories:
        refuse(arguments, ("features", "atoms", "dihedrals"), "needs trajectories and --topology")
        if Path(files[0]).suffix.lower() in (".xtc", ".trr", ".dcd", ".nc", ".h5"):
            raise ValueError(f"{files[0]} is a trajectory; name its structure with --topology")
        return mfp.md.read_coordinates(
            files, arguments.columns, bias=bias, kT=kT, degrees=arguments.degrees, join=join,
            period=read_period(arguments.period), time_unit=arguments.time_unit,
            time=arguments.time_column, **options,
        )  # fmt: skip
    refuse(
        arguments,
        ("columns", "bias", "degrees", "period", "time_unit", "time_column", "join"),
        "is for tables",
    )
    usual = "positions" if arguments.embed and not arguments.dihedrals else "dihedrals"
    features = arguments.features or usual
    if features == "dihedrals":
        refuse(arguments, ("atoms",), "needs --features positions or distances")
    else:
        refuse(arguments, ("dihedrals",), f"is not for --features {features}")
    chosen = {"angles": arguments.dihedrals, "atoms": arguments.atoms}
    options |= {name: value for name, value in chosen.items() if value is not None}
    return getattr(mfp.md, f"read_{features}")(files, arguments.topology, **options)


def refuse(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {reason}; leave it out")
