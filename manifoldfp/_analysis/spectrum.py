"""The slowest modes."""

from copy import copy
from functools import cached_property, partial

import numpy as np

from .._assembly.fluxes import face_density_ratios
from .._assembly.generator import (
    Generator,
    correction_of,
    from_face_rates,
    require_generator,
    solver_for,
)
from .._linalg.eigen.slow_modes import Modes, least_rates, slow_modes
from .._linalg.eigen.subspaces import Resolvent
from .._linalg.hitting import null_vectors
from .._linalg.solvers import SolverName
from .._runtime.checks import whole_number
from .._runtime.errors import ConvergenceError, warn
from .._runtime.memory import require_memory
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .smearing import check_steady, ratio_error
from .stationary import precise_log_masses, quiet_log_masses

_FAINT = 1e-6  # of a symmetrised vector's largest entry; fainter ones are mostly rounding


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
        self._q, self._count, self._rough = q, count, rough
        self._solver = q._solvers.named(solver) if rough else solver_for(q, solver)
        self._logs = precise_log_masses(q) if q._chain.reversible else quiet_log_masses(q, solver)
        self._adopt(self._search(False))

    def _adopt(self, modes: Modes) -> None:
        self._values, self._vectors, self.complete = modes
        self.eigenvalues = modes.values[: self._count] + (0.0 if self._q._chain.reversible else 0j)
        with np.errstate(divide="ignore"):
            self.timescales = 1 / np.abs(self.eigenvalues.real)

    def _leading(self, count: int) -> "Spectrum":
        """The first `count` of these modes, without another search."""
        part = copy(self)
        for cached in ("_all_right", "left"):
            vars(part).pop(cached, None)
        part._count = count
        part._adopt(Modes(self._values, self._vectors, self.complete).leading(count))
        return part

    @property
    def _nulls(self) -> int:
        return min(int(self._q._chain.classes.max()) + 1, self._count)

    def _search(self, transposed: bool) -> Modes:
        chain = self._q._chain
        resolvent = Resolvent(self._solver, self._logs if chain.reversible else None, transposed)
        self._scale = resolvent.scale
        if transposed:
            null = np.exp(self._logs)[:, None] * (chain.classes[:, None] == np.arange(self._nulls))
        else:
            null = null_vectors(self._solver, self._nulls)
        if self._nulls == self._count:
            return Modes(np.zeros(self._count), null * self._scale[:, None], True)
        transport = gershgorin = 2 * chain.exit_rates.max()
        barred = False if self._q._barred is None else self._q._barred
        if chain.reversible or self._rough:
            transport = 0.0
        elif (np.isfinite(self._logs) | barred).all():
            transport = self._solver.transport_rate(self._logs)
            transport = min(transport, gershgorin) if self._solver.is_markov else transport
        symmetric = None if self._solver.is_markov else self._rates_without_flow
        return slow_modes(resolvent, null, self._count, self._q.cells.dim, transport, symmetric)

    def _rates_without_flow(self, count: int) -> Array:
        """Of the reversible process with the same π and D; zeros where that falls apart."""
        cells, transport = self._q.cells, self._q._transport
        assert transport is not None
        logs = np.maximum(self._logs - np.log(cells.volumes), self._logs.max() - 600)
        ratios = face_density_ratios(logs[cells.pairs[:, 1]] - logs[cells.pairs[:, 0]], "sg")
        rates = ratios * transport.conductance * cells.areas / cells.volumes[cells.pairs.T]
        resting = from_face_rates(cells, *rates)
        if resting._chain.classes.max() >= count - 1 or not resting._chain.reversible:
            return np.zeros(count)
        resolvent = Resolvent(solver_for(resting, "auto"), precise_log_masses(resting))
        return least_rates(resolvent, count, cells.dim)

    @cached_property
    def _all_right(self) -> Array:
        vectors = self._vectors / self._scale[:, None]
        if self._q._chain.reversible:
            self._fill_in_faint_cells(vectors)
        weighted = np.exp(self._logs / 2)[:, None] * np.nan_to_num(vectors)
        unseen = np.abs(weighted).max(axis=0) < 1e-9 * np.abs(self._vectors).max(axis=0)
        weighted[:, unseen] = self._vectors[:, unseen] / np.sqrt(len(vectors))  # a transient mode
        heaviest = weighted[np.abs(weighted).argmax(axis=0), np.arange(vectors.shape[1])]
        return vectors * (np.abs(heaviest) / heaviest / np.linalg.norm(weighted, axis=0))

    def _fill_in_faint_cells(self, vectors: Array) -> None:
        """Dividing by √π magnifies rounding, so there Q f = λ f is solved from the other cells."""
        chain, rare = self._q._chain, self._scale < _FAINT
        for k in range(self._nulls, self._count if rare.any() else 0):
            sizes = np.abs(self._vectors[:, k])
            faint = rare & (sizes < _FAINT * sizes.max())
            if faint.any():
                known = np.where(faint, 0.0, vectors[:, k])
                gains = chain.rates @ known
                try:
                    vectors[:, k] = known + self._solver.solve(gains, self._values[k], ~faint)
                except ConvergenceError:
                    vectors[faint, k] = np.nan
        if np.isnan(vectors).any():
            warn("the right eigenvectors are NaN in cells too improbable for this solver")

    @property
    def right(self) -> Array:
        return self._all_right[:, : self._count]

    @cached_property
    def left(self) -> Array:
        right = self._all_right
        if self._q._chain.reversible:
            masses = np.exp(self._logs / 2)[:, None]
            masses = masses * (masses * np.nan_to_num(right))
        else:
            masses = self._search(True).vectors
            if (
                masses.shape != right.shape
                or np.linalg.cond(masses.T @ (right / np.linalg.norm(right, axis=0))) > 1e11
            ):
                raise ConvergenceError(
                    "the left eigenvectors cannot be paired with the right ones: Q is defective, "
                    "or nearly so; ask for fewer, or add diffusion"
                )
            masses = np.linalg.solve(masses.T @ right, masses.T).T
        return masses[:, : self._count] / self._q.cells.volumes[:, None]

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        lines = [f"Spectrum: {self._count} modes" + " (perhaps incomplete)" * (not self.complete)]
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
    require_generator(q)
    if whole_number(k, "k") > len(q):
        raise ValueError(f"k is {k}, but there are only {len(q):,} cells; ask for fewer")
    require_memory(8.0 * len(q) * 24 * k, f"finding {k:,} eigenvectors", "ask for fewer")
    result = Spectrum(q, int(k), solver)
    if not result.complete:
        warn(
            "the spectrum may be incomplete: these are the eigenvalues nearest to 0, and the "
            "search for slower ones that rotate fast was too costly; coarser cells would allow it"
        )
    if k > result._nulls:
        modes = slice(result._nulls, None)
        check_steady(
            q, "these rates", lambda: result._vectors[:, modes], partial(_rate_error, result)
        )
    return result


def _rate_error(ours: Spectrum, sharper: Generator) -> float:
    """The second stage is taken to first order only, which spares its iteration."""
    theirs = Spectrum(sharper, len(ours._values), "auto", rough=True)
    block = np.diag(theirs.eigenvalues)
    if not sharper._chain.reversible:
        correction, right = correction_of(sharper), theirs.right
        images = np.column_stack([correction.apply(column) for column in right.T])
        block = block + (theirs.left * sharper.cells.volumes[:, None]).T @ images
    modes = slice(ours._nulls, ours._count)
    # Rates far apart in size are compared one by one, as an eigensolver would lose the small ones.
    rates = np.sort(np.abs(np.linalg.eigvals(block).real))
    rates = np.where(rates > 1e-8 * rates.max(), rates, np.abs(block.diagonal().real))
    return float(ratio_error(ours.eigenvalues.real[modes], rates[modes]).max())
