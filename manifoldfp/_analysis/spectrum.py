"""The slowest modes."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._assembly.generator import Generator, generator_of, process_of
from .._linalg.eigen.slow_modes import Modes
from .._linalg.solvers import SolverName
from .._runtime.checks import whole_number
from .._runtime.errors import TooCoarseError, warn
from .._runtime.memory import require_memory
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .asking.driver import ask
from .asking.profiles import Profile, stationary_profiles
from .asking.question import Back, Discrepancy, Question, ratio_error
from .asking.smearing import Suspicion, suspect_functions
from .mode_search import ModeSearch

_LOST_RATE = 1e-8  # of the largest in a small matrix, whose eigensolver then loses it


class Spectrum:
    """The slowest modes of a generator: ρ(t) = Σ_k left[:, k] e^(λ_k t) ⟨right[:, k], ρ(0)⟩.

    The vectors are worked out when first asked for.

    Attributes
    ----------
    eigenvalues : (k,) array
        0 first, then by falling real part. Complex unless detailed balance holds.
    timescales : (k,) array
        −1/Re λ, and so infinite first.
    right : (n, k) array
        Q f = λ f. Each has Σ π |f|² |C| = 1, and its heaviest entry is positive; the first is 1.
    left : (n, k) array
        Densities, with ``left.T @ (volumes[:, None] * right)`` the identity; the first is π.
    complete : bool
        False if a mode that is slower than the last, but rotates fast, may have been missed.
    """

    def __init__(self, q: Generator, count: int, solver: SolverName, rough: bool = False) -> None:
        """If `rough`, these are the modes of Q itself that are nearest to 0."""
        self._search = ModeSearch(process_of(q), count, solver, rough)
        self._adopt(self._search.modes(), count)

    def _adopt(self, modes: Modes, count: int) -> None:
        """`modes` has `count` of them; and more, where that would split a cluster."""
        self._modes = modes
        self.complete = modes.complete
        values = modes.values[:count]
        self.eigenvalues = values + (0.0 if self._search.process.chain.reversible else 0j)
        with np.errstate(divide="ignore"):
            self.timescales = 1 / np.abs(self.eigenvalues.real)

    def _leading(self, count: int) -> "Spectrum":
        """The first `count` of these modes, without another search."""
        part = copy(self)
        for cached in ("_all_right", "left"):
            vars(part).pop(cached, None)
        part._adopt(self._modes.leading(count), count)
        return part

    @cached_property
    def _all_right(self) -> Array:
        return self._search.right_vectors(self._modes)

    @property
    def right(self) -> Array:
        return self._all_right[:, : len(self.eigenvalues)]

    @cached_property
    def left(self) -> Array:
        masses = self._search.left_vectors(self._modes, self._all_right)
        return masses[:, : len(self.eigenvalues)] / self._search.process.cells.volumes[:, None]

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        lines = [
            f"Spectrum: {len(self.eigenvalues)} modes"
            + " (perhaps incomplete)" * (not self.complete)
        ]
        for value, time in zip(self.eigenvalues[:12], self.timescales, strict=False):
            turning = f" {value.imag:+.6g}i" if value.imag else ""
            lines.append(f"{value.real:.6g}{turning}, timescale {time:.6g}")
        return "\n  ".join(lines)


def spectrum(q: Generator, k: int, *, solver: SolverName = "auto") -> Spectrum:
    """The `k` eigenvalues of Q with the largest real part, and their eigenvectors.

    Each has relative accuracy, also a rate of e⁻⁶⁰ beside rates of 1. Repeated eigenvalues come
    with all their copies. If it cannot be assured that no fast-rotating mode was missed, this
    warns.

    Parameters
    ----------
    q : Generator
        The process.
    k : int
        How many, with the stationary mode as the first.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    Spectrum
        Eigenvalues, timescales and modes.

    See Also
    --------
    metastable_sets : The sets between which those modes move mass.
    quasi_stationary : The slowest rate with an exit.

    Examples
    --------
    Diffusion on the unit sphere has the rates l(l + 1), each 2l + 1 times:

    >>> sphere = mfp.tessellate_mesh(*mfp.shapes.sphere(4))
    >>> mfp.spectrum(mfp.assemble(sphere), 5).eigenvalues[1:].round(1)
    array([-2., -2., -2., -6.])
    """
    process = process_of(q)
    if whole_number(k, "k") > len(q):
        raise TooCoarseError(f"k is {k}, but there are only {len(q):,} cells; ask for fewer")
    require_memory(8.0 * len(q) * 24 * k, f"finding {k:,} eigenvectors", "ask for fewer")
    return ask(SlowModes(process, solver, int(k)))


@dataclass(frozen=True, eq=False)
class SlowModes(Question[Spectrum]):
    count: int

    subject = "these rates"

    def solve(self) -> Spectrum:
        if self.process.accuracy.steps:  # the rough scheme="high", whose rates `_decay_rates` finds
            return Spectrum(generator_of(self.process), self.count, "auto", rough=True)
        result = Spectrum(generator_of(self.process), self.count, self.solver)
        if not result.complete:
            warn(
                "the spectrum may be incomplete: these are the eigenvalues nearest to 0, and the "
                "search for slower ones that rotate fast was too costly; coarser cells would "
                "allow it"
            )
        return result

    def compare(self, ours: Spectrum, better: Spectrum, back: Back) -> list[Discrepancy]:
        decaying = slice(ours._search.null_count, self.count)
        errors = ratio_error(ours.eigenvalues.real[decaying], _decay_rates(better)[decaying])
        return [Discrepancy(self.subject, errors.max(initial=0), is_ratio=True)]

    def suspect_smearing(self, answer: Spectrum) -> Suspicion:
        nulls = answer._search.null_count
        if self.count == nulls:
            return Suspicion()
        return suspect_functions(self.process, lambda: answer._modes.vectors[:, nulls:])

    def profiles(self, answer: Spectrum) -> list[Profile]:
        """The slowest mode that decays, and the fastest."""
        nulls = answer._search.null_count
        if self.count == nulls:
            return []
        vectors = answer._search.unscaled(answer._modes)[:, sorted({nulls, self.count - 1})]
        return stationary_profiles(self.process, vectors.real.T)


def _decay_rates(found: Spectrum) -> Array:
    """In rising order. A rough second stage is taken to first order, to spare its iteration."""
    process = found._search.process
    modes = found._modes
    if not process.accuracy.steps or process.chain.reversible:
        return np.abs(modes.values.real)
    right = found._all_right
    images = np.column_stack([process.correction.apply(column) for column in right.T])
    block = np.diag(modes.values) + found._search.left_vectors(modes, right).T @ images
    rates = np.sort(np.abs(np.linalg.eigvals(block).real))
    return np.where(rates > _LOST_RATE * rates.max(), rates, np.abs(block.diagonal().real))
