"""When to suspect the numerical diffusion of `sg` or `upwind`, and a process that has none."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..._assembly.fluxes import transfer_velocities
from ..._assembly.process import Process, from_transport
from ..._assembly.self_balancing import self_balanced
from ..._linalg.corrected import Accuracy
from ..._runtime.floats import TINY
from ..._runtime.types import Array
from .numerical_diffusion import (
    NEGLIGIBLE,
    SteadyFlow,
    centroid_velocities,
    excess_diffusion,
    is_strong,
)

FULL_BALANCING = 12  # steps of the first stage, which bring a strong flow to within a few percent
_ROUGH_SECOND_STAGE = Accuracy(tolerance=1e-4, steps=80)


class Suspicion(NamedTuple):
    """What a quick look has found. The defaults mean that there is no cause."""

    balancing_steps: int = 0  # that the process to compare with should be given
    least_error: float = 0.0  # a lower bound that is known already


def may_smear(process: Process, *, transient: bool) -> bool:
    """`sg` is exact on a steady state with no flow in it, but not on the way there."""
    transport = process.transport
    if transport is None or process.is_high:
        return False
    if not process.remembered("strong drift", lambda: is_strong(process.cells, transport)):
        return False
    exact_at_rest = transport.scheme == "sg" or transport.balanced
    return transient or not (exact_at_rest and process.chain.reversible)


def suspect_functions(
    process: Process, functions: Callable[[], Array], *, transient: bool = False
) -> Suspicion:
    """For an answer that rests on these columns, as a rate does on its committor.

    If `transient`, the answer concerns cells where π is small too.
    """
    if not may_smear(process, transient=transient):
        return Suspicion()
    flow = SteadyFlow(process, process.limit().values)
    likely = max(flow.log_errors.max() / 2, flow.excess_share(functions(), transient))
    return Suspicion(FULL_BALANCING if likely >= NEGLIGIBLE else 0)


def suspect_masses(process: Process, masses: Array) -> Suspicion:
    """For a density that looks like these `masses` on its way, or like π."""
    if not masses.any() or not may_smear(process, transient=True):
        return Suspicion()
    cells = process.cells
    transport = process.transport
    assert transport is not None
    excess = excess_diffusion(transport, transport.velocity)
    weights = (masses / cells.volumes)[cells.pairs].sum(axis=1) * cells.areas * cells.distances
    likely = weights @ (excess / (transport.conductance + excess + TINY)) / (weights.sum() + TINY)
    if likely <= NEGLIGIBLE and may_smear(process, transient=False):
        likely = SteadyFlow(process, process.limit().values).density_error()
    return Suspicion(FULL_BALANCING if likely > NEGLIGIBLE else 0)


def unsmeared(process: Process, steps: int) -> Process:
    """The same process under scheme="high", after so many steps of its first stage."""
    if not may_smear(process, transient=True):
        return process
    return process.remembered(("unsmeared", steps), lambda: _rough_high(process, steps))


def _rough_high(process: Process, steps: int) -> Process:
    plain = process.transport
    assert plain is not None
    high = plain._replace(
        scheme="high", velocity=centroid_velocities(process), given_transfer=plain.transfer()
    )
    accuracy = _ROUGH_SECOND_STAGE._replace(balancing_steps=steps)
    if plain.scheme == "sg" or plain.balanced:
        rough = process.with_same_rates(transport=high, accuracy=accuracy)
        return rough if plain.balanced else self_balanced(rough)
    transfer = transfer_velocities(plain.conductance, plain.velocity, "sg")
    if plain.barred is not None:
        walled = plain.barred[process.cells.pairs].any(axis=1)
        transfer[:, walled] = plain.transfer()[:, walled]
    rough = from_transport(process.cells, high._replace(given_transfer=transfer))
    return self_balanced(replace(rough, accuracy=accuracy))
