"""The Gaussians in PLUMED's HILLS, OPES's KERNELS and STATE, and Colvars' hills.traj."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._io.files import damaged
from ..._io.simulations.plumed import is_plumed, plumed_tables, stated_number, stated_range
from ..._io.tables.table import Table
from ..._io.tables.text import parse_table, read_text
from ..._runtime.types import Array

# The exponents at which each program ends a Gaussian. OPES states its own, as a rule.
_PLUMED_CUTOFF, _COLVARS_CUTOFF, _OPES_CUTOFF = 6.25, 11.5, 50.0


@dataclass(frozen=True)
class Header:
    """What all files of one run agree on."""

    program: str  # "plumed", "colvars" or "opes"
    names: tuple[str, ...]
    ranges: tuple[tuple[float, float] | None, ...]  # of the periodic variables
    cutoff: float
    interval: tuple[float, float] | None = None  # beyond which the bias is level
    epsilon: float = 0.0  # what OPES adds to its density, over that density's mean
    tempering: float = 1.0  # the free energy, over minus the log of OPES's density


@dataclass(frozen=True)
class Hills:
    header: Header
    times: Array
    centres: Array
    widths: Array
    heights: Array
    floors: Array  # what is taken off a hill of height 1, so that it ends at 0


def read_hill_file(path: Path, notes: list[str]) -> list[Hills]:
    """A part for each header in it."""
    tables: list[tuple[Table, dict[str, str]]]
    if not is_plumed(text := read_text(path)):
        tables = [(parse_table(text, growing=True), {})]
        parts = [_colvars_hills(tables[0][0])]
    else:
        tables = plumed_tables(text, growing=True)
        if tables[-1][1].get("action", "").endswith("_state"):  # each holds the whole estimate
            tables = tables[-1:]
        parts = [_plumed_hills(*table) for table in tables]
    notes += [note for table, _ in tables for note in table.notes]
    for part in parts:
        if part.widths.min() <= 0:
            raise damaged("a hill has no width")
        largest = np.abs(np.c_[part.centres, part.widths, part.heights]).max()
        if largest > 1e50 or part.widths.min() < 1e-50:
            raise ValueError("a hill's size is beyond 1e±50; mend or remove that line")
    return parts


def joined_hills(parts: list[Hills]) -> Hills:
    arrays = ("times", "centres", "widths", "heights", "floors")
    return Hills(parts[0].header, *(np.concatenate([getattr(x, k) for x in parts]) for k in arrays))


def _plumed_hills(table: Table, settings: dict[str, str]) -> Hills:
    fields = table.names or []
    if settings.get("multivariate", "false").lower() == "true":
        raise ValueError(
            "its hills are adaptive, and their sum is not the free energy; reweight the COLVAR file"
        )
    names = tuple(name for name in fields if f"sigma_{name}" in fields)
    if "height" not in fields or not 1 <= len(names) <= 3:
        raise ValueError(
            "it is no HILLS file of one to three variables, each with a sigma_ column, and a height"
        )
    kernel = settings.get("kerneltype", "gaussian")
    if kernel not in ("gaussian", "truncated-gaussian", "stretched-gaussian"):
        raise ValueError(f"its kernel is {kernel[:40]!r}; only Gaussian hills can be summed")
    ranges = tuple(stated_range(settings, name) for name in names)
    header = Header("plumed", names, ranges, _PLUMED_CUTOFF)
    is_stretched = kernel == "stretched-gaussian"
    if "logweight" in fields or settings.get("action", "").startswith("OPES"):
        header, is_stretched = _opes_header(header, settings), True
    elif "lower_int" in settings and len(names) == 1:
        low, high = (stated_number(settings.get(f"{end}_int", "")) for end in ("lower", "upper"))
        if not low < high:
            raise damaged("its interval is empty")
        header = replace(header, interval=(low, high))
    return Hills(
        header,
        table.values[:, 0],
        table.take([fields.index(name) for name in names]),
        table.take([fields.index(f"sigma_{name}") for name in names]),
        table.take([fields.index("height")])[:, 0],
        np.full(len(table.values), np.exp(-header.cutoff) * is_stretched),
    )


def _opes_header(header: Header, settings: dict[str, str]) -> Header:
    """OPES_METAD estimates the plain density, and OPES_METAD_EXPLORE the tempered one."""
    reach = stated_number(settings.get("kernel_cutoff", str(np.sqrt(2 * _OPES_CUTOFF))))
    epsilon = stated_number(settings.get("epsilon", "0"))
    explores = "EXPLORE" in settings.get("action", "")
    tempering = stated_number(settings.get("biasfactor", "")) if explores else 1.0
    if not (0.1 < reach < 1e3 and 0 <= epsilon < 1e3 and 1 <= tempering < 1e9):
        raise damaged("its kernel_cutoff, epsilon or biasfactor is out of range")
    cutoff = min(reach**2 / 2, _OPES_CUTOFF)
    return replace(header, program="opes", cutoff=cutoff, epsilon=epsilon, tempering=tempering)


def _colvars_hills(table: Table) -> Hills:
    """Each row has the step, the centres, their standard deviations and the height."""
    width = table.values.shape[1]
    dim = width // 2 - 1
    if width in (4, 6, 8):
        values = table.take(list(range(width)))
        steps, widths = values[:, 0], values[:, 1 + dim : -1]
        if not (steps % 1).any() and len(np.unique(widths, axis=0)) <= max(len(steps) // 10, 1):
            names = tuple(f"x{k + 1}" for k in range(dim))
            header = Header("colvars", names, (None,) * dim, _COLVARS_CUTOFF)
            return Hills(header, steps, values[:, 1 : 1 + dim], widths, values[:, -1], 0 * steps)
    raise ValueError(
        "it has no '#! FIELDS' line, nor the columns of Colvars' hills.traj for one to three "
        "variables; give the HILLS, KERNELS or hills.traj as the program wrote it"
    )
