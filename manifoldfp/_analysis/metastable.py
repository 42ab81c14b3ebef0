"""Metastable sets by PCCA+ (Deuflhard and Weber; Röblitz and Weber)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._assembly.generator import Generator
from .._geometry.tessellation import Tessellation
from .._linalg.solvers import SolverName
from .._runtime.checks import whole_number
from .._runtime.errors import warn
from .._runtime.notebook import notebook_html
from .._runtime.types import Array
from .spectrum import Spectrum, spectrum

_MOST_ROWS = 3000  # that the optimiser sees; the final memberships use all
_UNPAIRED = 1e-6  # of the last eigenvalue: imaginary parts that do not cancel
_TAILS = 1e-4  # the share of the modes' squares, each 1 in all, that is left out


@dataclass(frozen=True, eq=False, repr=False)
class MetastableSets:
    """Fuzzy sets that the process rarely leaves, by falling population.

    Attributes
    ----------
    memberships : (n, k) array
        Each row is non-negative and sums to 1.
    labels : (n,) array
        The set to which each cell belongs most.
    populations : (k,) array
        The stationary probability of each set.
    rates : (k, k) array
        The coarse rate matrix, with the k slowest eigenvalues of Q. Where sets overlap, an entry
        off its diagonal can be slightly negative.
    crispness : float
        1 for sets that do not overlap at all, and 1/k for no structure.
    """

    memberships: Array
    labels: Array
    populations: Array
    rates: Array
    crispness: float
    _cells: Tessellation | None = None

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        lines = [f"MetastableSets: {len(self.rates)} sets, crispness {self.crispness:.3f}"]
        for k, (share, exit_rate) in enumerate(
            zip(self.populations, -self.rates.diagonal(), strict=True)
        ):
            lines.append(f"set {k}: population {share:.6g}, exit rate {exit_rate + 0:.6g}")
        return "\n  ".join(lines)


def metastable_sets(q: Generator, k: int, *, solver: SolverName = "auto") -> MetastableSets:
    """The `k` sets that best explain the `k` slowest modes, by PCCA+.

    Memberships are combinations of the real Schur vectors of those modes, so the process need
    not be reversible.

    Parameters
    ----------
    q : Generator
        The process.
    k : int
        How many sets. Choose it at a gap in the `spectrum`.
    solver : {"auto", "direct", "multigrid", "petsc"}
        As for `stationary`.

    Returns
    -------
    MetastableSets
        Memberships, populations, and the rates between the sets.

    See Also
    --------
    spectrum : The timescales, which say how many sets there are.
    transition_paths : The routes between two of them.

    References
    ----------
    - S. Röblitz and M. Weber, "Fuzzy spectral clustering by PCCA+: application to Markov state
      models and data classification", Adv. Data Anal. Classif. 7 (2013) 147–179.

    Examples
    --------
    A barrier of 9 kT splits a line in two, and the lower side comes first:

    >>> cells = mfp.tessellate_grid([(-2, 2)], 6)
    >>> q = mfp.assemble(cells, potential=[0, 0, 9, 9, 1, 1], check=False)
    >>> sets = mfp.metastable_sets(q, 2)
    >>> sets.labels, sets.populations.round(2)
    (array([0, 0, 0, 1, 1, 1]), array([0.73, 0.27]))
    """
    return sets_of_modes(spectrum(q, whole_number(k, "k", 2), solver=solver))


def sets_of_modes(modes: Spectrum) -> MetastableSets:
    process = modes._search.process
    k = len(modes.eigenvalues)
    process.require_recurrent("PCCA+")
    if process.chain.classes.max() >= k:
        raise ValueError(
            f"the process has {process.chain.classes.max() + 1} components, which k={k} sets "
            "cannot tell apart; ask for at least as many, or keep cells.largest_component()"
        )
    if abs(modes.eigenvalues.imag.sum()) > _UNPAIRED * abs(modes.eigenvalues[-1]):
        raise ValueError(
            f"k={k} splits a pair of complex eigenvalues, which describe one rotation; "
            f"use k={k + 1}" + f" or k={k - 1}" * (k > 2)
        )
    if len(modes._modes.values) > k:
        warn(f"k={k} splits a repeated eigenvalue, so these sets are one choice among many")
    masses = np.exp(modes._search.log_masses)
    basis, triangular = _schur_vectors(modes, masses)
    # Eigenvectors grow in improbable tails, which must not be taken for sets.
    weights = masses * np.einsum("ij,ij->i", basis, basis)
    faintest = np.argsort(weights)
    mixing = _crispest(basis[np.sort(faintest[np.cumsum(weights[faintest]) > _TAILS])])
    populations = masses @ basis @ mixing
    order = np.argsort(-populations)
    mixing = mixing[:, order]
    populations = populations[order]
    memberships = np.maximum(basis @ mixing, 0.0)
    memberships /= memberships.sum(axis=1, keepdims=True)
    rates = np.linalg.solve(mixing, triangular @ mixing)
    np.fill_diagonal(rates, 0.0)
    np.fill_diagonal(rates, -rates.sum(axis=1))
    return MetastableSets(
        memberships,
        memberships.argmax(axis=1),
        populations,
        rates,
        _crispness(mixing),
        modes._search.process.cells,
    )


def _schur_vectors(modes: Spectrum, masses: Array) -> tuple[Array, Array]:
    """A real basis X, orthonormal under π and starting with 1, and T with Q X = X T."""
    values = modes.eigenvalues
    vectors = np.nan_to_num(modes.right)
    vectors[:, 0] = 1.0  # in place of the first component's own null vector
    basis = vectors.real.copy()
    triangular = np.diag(values.real)
    for up, down in zip(*(np.flatnonzero(sign * values.imag > 0) for sign in (1, -1)), strict=True):
        basis[:, down] = vectors[:, up].imag
        triangular[up, down] = values[up].imag
        triangular[down, up] = -values[up].imag
    upper = np.linalg.cholesky(basis.T @ (masses[:, None] * basis)).T
    return basis @ np.linalg.inv(upper), upper @ triangular @ np.linalg.inv(upper)


def _crispness(mixing: Array) -> float:
    return float(((mixing**2).sum(axis=0) / mixing[0]).mean())


def _feasible(inner: Array, rows: Array) -> Array:
    """Complete a mixing matrix so that the memberships are non-negative and sum to 1."""
    lower = np.column_stack([-inner.sum(axis=1), inner])
    top = (-rows[:, 1:] @ lower).max(axis=0)
    return np.vstack([top, lower]) / top.sum()


def _crispest(rows: Array) -> Array:
    """The mixing matrix of the crispest sets found, starting from the rows' largest simplex."""
    count = rows.shape[1]
    corners = [int(np.linalg.norm(rows, axis=1).argmax())]
    rest = rows - rows[corners[0]]
    for _ in range(count - 1):
        corners.append(int(np.einsum("ij,ij->i", rest, rest).argmax()))
        direction = rest[corners[-1]] / np.linalg.norm(rest[corners[-1]])
        rest -= np.outer(rest @ direction, direction)
    first = np.linalg.inv(rows[corners])
    inner = first[1:, 1:]
    if count == 2:
        return _feasible(inner, rows)
    few = np.vstack(
        [rows[:: 1 + len(rows) // _MOST_ROWS], rows[corners], rows[(rows @ first).argmin(axis=0)]]
    )

    def loss(change: Array) -> float:
        with np.errstate(all="ignore"):
            value = _crispness(_feasible(inner @ change.reshape(inner.shape), few))
        return -value if np.isfinite(value) else 0.0

    start = np.eye(count - 1).ravel()
    simplex = np.vstack([start, start + 0.03 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "maxfev": 4000, "adaptive": True}
    better = inner @ minimize(loss, start, method="Nelder-Mead", options=options).x.reshape(
        inner.shape
    )
    return max((_feasible(choice, rows) for choice in (inner, better)), key=_crispness)
