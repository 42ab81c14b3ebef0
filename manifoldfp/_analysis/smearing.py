"""Warning where the numerical diffusion of `sg` or `upwind` moves an answer.

No measure of the cells alone can tell: a flow may be very fast and do no harm, or mild and act in
the exponent of a rate. So where `screening` finds cause, the question is asked again of a roughly
converged scheme="high", and the two answers are compared.
"""

from collections.abc import Callable, Iterator
from copy import copy

import numpy as np

from .._assembly.fluxes import NEGLIGIBLE, transfer_velocities
from .._assembly.generator import Generator, from_transport, is_high, log_limit
from .._assembly.self_balancing import self_balanced
from .._linalg.corrected import Accuracy
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, TooLargeError, muted, warn
from .._runtime.types import Array
from .screening import SteadyFlow, excess_diffusion

WORTH_A_WARNING = 0.07  # a rough estimate of this much means an error of up to a tenth
_STEPS = 12
_ROUGH = Accuracy(tolerance=1e-4, steps=80)
ROUGH_TOLERANCE = 5e-3
_COSTLY_CELLS = 100_000
_MOST_FRAMES = 4
_REMEDY = "Assemble with scheme='high', which does not smear"


def may_smear(q: Generator, *, transient: bool = False) -> bool:
    """`sg` is exact on a steady state with no flow in it."""
    transport = q._transport
    if transport is None or is_high(q):
        return False
    exact_at_rest = transport.scheme == "sg" or transport.balanced
    return transient or not (exact_at_rest and q._chain.reversible)


def sharper(q: Generator, steps: int = _STEPS) -> Generator:
    """The same process under scheme="high", to a few percent."""
    assert q._transport is not None
    if q._sharper is not None:
        return q._sharper
    transport = q._transport._replace(scheme="high")
    if q._transport.scheme == "sg" or transport.balanced:
        rough = copy(q)  # the same rates, and all that is known of them
        rough._transport = transport
    else:
        transfer = transfer_velocities(transport.conductance, transport.velocity, "sg")
        if transport.barred is not None:
            walled = transport.barred[q.cells.pairs].any(axis=1)
            transfer[:, walled] = transport.transfer[:, walled]
        rough = from_transport(q.cells, transport._replace(transfer=transfer))
    if not transport.balanced:
        rough = self_balanced(rough, None, None, steps)
    rough._accuracy = _ROUGH
    if steps == _STEPS:
        q._sharper = rough
    return rough


def _message(subject: str, size: str) -> str:
    return (
        f"the flow crosses cells faster than diffusion does, and numerical diffusion has moved "
        f"{subject} by {size}. {_REMEDY}"
    )


def _in_words(error: float, as_factor: bool) -> str:
    if as_factor and error > 1:
        return f"a factor of about {float(f'{1 + error:.2g}'):,g}"
    return f"about {float(f'{100 * error:.2g}'):g}%"


def _compared(subject: str, error: Callable[[], float], as_factor: bool = False) -> str:
    """The warning that is due, or an empty string."""
    try:
        with muted(), np.errstate(all="ignore"):
            size = error()
    except (ConvergenceError, TooLargeError):
        size = np.nan
    if not np.isfinite(size):
        return _message(subject, "an amount that could not be estimated, and may be large")
    return _message(subject, _in_words(size, as_factor)) if size > WORTH_A_WARNING else ""


def ratio_error(ours: Array | float, better: Array | float) -> Array:
    """How far the larger of two positive values is above the smaller: 1 for a factor of 2."""
    ours, better = np.abs(ours), np.abs(better)
    return np.where(ours == better, 0.0, np.maximum(ours / better, better / ours) - 1)


def check_density(q: Generator, solver: SolverName = "auto") -> None:
    if q._density_doubt is None:
        q._density_doubt = _density_doubt(q, solver)
    if q._density_doubt:
        warn(q._density_doubt)


def check_chain(q: Generator) -> None:
    """For walkers and steps, which follow Q as it is, and so at least end in its density."""
    if may_smear(q):
        check_density(q)


def _density_doubt(q: Generator, solver: SolverName) -> str:
    if q._transport is None or q._transport.balanced or not (is_high(q) or may_smear(q)):
        return ""
    flow, subject = SteadyFlow(q, log_limit(q, solver).values), "the stationary density"
    if is_high(q):
        if q._chain.reversible or (share := flow.unresolved_share()) < 2 * WORTH_A_WARNING:
            return ""
        return (
            f"{subject} is too narrow for the cells, so even scheme='high' smears it: about "
            f"{share:.0%} of its spread is numerical. Use finer cells"
        )
    costly = len(q) * (1 if q.cells.dim < 3 else 10) > _COSTLY_CELLS
    if costly and (least := flow.least_density_error()) > WORTH_A_WARNING:
        return _message(subject, f"at least {min(least, 1):.0%}")
    if (likely := flow.density_error()) < 2 * NEGLIGIBLE:
        return ""

    def error() -> float:
        better = sharper(q, 1 if likely < 0.15 else _STEPS)
        return float(np.abs(np.exp(log_limit(better, "auto").values) - flow.masses).sum())

    return _compared(subject, error)


def check_steady(
    q: Generator,
    subject: str,
    values: Callable[[], Array],
    error: Callable[[Generator], float],
    *,
    as_factor: bool = True,
    transient: bool = False,
) -> None:
    """For an answer that rests on the functions `values`, as a rate does on its committor.

    `error` asks the question of another generator, and says how much the answer changes.
    """
    if not may_smear(q, transient=transient):
        return

    def screened_error() -> float:
        flow = SteadyFlow(q, log_limit(q, "auto").values)
        if max(flow.log_errors.max() / 2, flow.excess_share(values(), transient)) < NEGLIGIBLE:
            return 0.0
        return error(sharper(q))

    if message := _compared(subject, screened_error, as_factor):
        warn(message)


def check_masses(
    q: Generator, subject: str, masses: Array, ask: Callable[[Generator], Array]
) -> None:
    """For `masses`, which `ask` gave for `q`."""

    def error() -> float:
        if not masses.any() or not smears_masses(q, np.abs(masses)):
            return 0.0
        better = ask(sharper(q))
        return float(np.abs(masses - better).sum() / np.abs(better).sum())

    if may_smear(q, transient=True) and (message := _compared(subject, error)):
        warn(message)


class TransientCheck:
    """Looks at a few of the frames of an evolution, and warns at most once.

    `run` gives another generator's frames at the times asked for, and `distance` compares two.
    Neither is called until a frame is `suspect`.
    """

    def __init__(
        self,
        subject: str,
        times: Array,
        run: Callable[[Array], Iterator[Array]],
        distance: Callable[[Array, Array], float],
        suspect: Callable[[float, Array], bool],
    ) -> None:
        self._subject, self._run, self._distance, self._suspect = subject, run, distance, suspect
        later = np.unique(times[times > 0])
        places = np.geomspace(1, max(len(later), 1), _MOST_FRAMES).round().astype(int)
        self._times = later[np.unique(places)[: len(later)] - 1]
        self._better: Iterator[Array] | None = None

    def __call__(self, time: float, frame: Array) -> None:
        if not len(self._times) or time != self._times[0]:
            return
        times, self._times = self._times, self._times[1:]

        def error() -> float:
            if self._better is None and self._suspect(time, frame):
                self._better = self._run(times)
            return 0.0 if self._better is None else self._distance(frame, next(self._better))

        if message := _compared(f"{self._subject} at time {time:.4g}", error):
            self._times, self._better = self._times[:0], None
            warn(message)


def smears_masses(q: Generator, masses: Array) -> bool:
    """Whether the scheme may matter to a density that looks like these `masses`, or to π."""
    if not may_smear(q, transient=True):
        return False
    assert q._transport is not None
    cells, conductance = q.cells, q._transport.conductance
    excess = excess_diffusion(q._transport, q._transport.velocity)
    weights = (masses / cells.volumes)[cells.pairs].sum(axis=1) * cells.areas * cells.distances
    if weights @ (excess / (conductance + excess + 1e-300)) > NEGLIGIBLE * weights.sum():
        return True
    return may_smear(q) and SteadyFlow(q, log_limit(q, "auto").values).density_error() > NEGLIGIBLE


def warn_of_ripples(subject: str, size: float) -> bool:
    """For what scheme="high" had to cut off to keep an answer in its range."""
    if not size < 10:
        raise ConvergenceError(
            f"{subject} is lost in ripples: scheme='high' is unstable for this flow on these "
            "cells. Use finer or more even cells, more diffusion, or scheme='sg'"
        )
    if size > WORTH_A_WARNING:
        warn(
            f"{subject} has features narrower than the cells, which left ripples of {size:.0%} "
            "that were cut off; use finer cells, or a smoother start"
        )
    return size > WORTH_A_WARNING
