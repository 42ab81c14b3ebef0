"""From an equation to a process on given cells."""

from dataclasses import replace

import numpy as np

from .._geometry.tessellation import Tessellation, require_cells
from .._geometry.transfer import Transfer
from .._linalg.corrected import Accuracy
from .._runtime.checks import require_choice
from .equation import Equation
from .fluxes import SCHEMES, Scheme
from .process import Process, from_transport
from .rates import require_room_for_rates
from .self_balancing import self_balanced

_ROUGH_ACCURACY = Accuracy(tolerance=1e-6, balancing_steps=60)  # for a comparison


def discretize(equation: Equation, cells: Tessellation, scheme: Scheme, check: bool) -> Process:
    require_cells(cells)
    require_choice(scheme, "scheme", SCHEMES)
    if not isinstance(check, bool | np.bool_):
        raise ValueError(f"check must be True or False, not {check!r}")
    plain = _two_point_process(equation, cells, scheme)
    fingerprint = equation.fingerprint(cells) if check else None
    return with_first_stage(replace(plain, is_checked=bool(check), fingerprint=fingerprint))


def rediscretize(process: Process, cells: Tessellation, transfer: Transfer) -> Process:
    """The same equation on other cells, solved well enough to compare with."""
    assert process.equation is not None
    assert process.transport is not None
    equation = process.equation.carried(process.cells, transfer)
    plain = _two_point_process(equation, cells, process.transport.scheme)
    return with_first_stage(replace(plain, accuracy=_ROUGH_ACCURACY))


def _two_point_process(equation: Equation, cells: Tessellation, scheme: Scheme) -> Process:
    require_room_for_rates(cells, scheme)
    return from_transport(cells, equation.transport(cells, scheme), equation)


def with_first_stage(plain: Process) -> Process:
    assert plain.transport is not None
    if plain.is_high and not plain.transport.balanced:
        return self_balanced(plain)
    return plain
