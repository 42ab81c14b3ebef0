"""From an equation to a process on given cells."""

from .._geometry.tessellation import Tessellation, require_cells
from .._runtime.checks import require_choice
from .equation import Equation
from .fluxes import SCHEMES, Scheme
from .process import Process, from_transport
from .rates import require_room_for_rates
from .self_balancing import self_balanced


def discretize(equation: Equation, cells: Tessellation, scheme: Scheme) -> Process:
    require_cells(cells)
    require_choice(scheme, "scheme", SCHEMES)
    require_room_for_rates(cells, scheme)
    transport = equation.transport(cells, scheme)
    process = from_transport(cells, transport, equation)
    return self_balanced(process) if scheme == "high" and not transport.balanced else process
