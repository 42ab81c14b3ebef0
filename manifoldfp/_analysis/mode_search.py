"""The slowest modes of a process: the search for them, and their vectors in the user's scaling."""

from functools import partial

import numpy as np

from .._assembly.fluxes import face_density_ratios
from .._assembly.process import Process, from_face_rates
from .._linalg.eigen.resolvent import Resolvent
from .._linalg.eigen.slow_modes import Modes, least_rates, slow_modes
from .._linalg.eigen.verified import verified_modes
from .._linalg.hitting import null_vectors
from .._linalg.interface import Solver, UnresolvedError
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, warn
from .._runtime.floats import LEAST_LOG, TINY
from .._runtime.types import Array

_FAINT = 1e-6  # of a symmetrised vector's largest entry; fainter ones are mostly rounding
_UNSEEN_BY_PI = 1e-9  # a mode whose weight under π is so small lives on transient cells
_DEFECTIVE = 1e11  # the condition number at which left and right vectors cannot be paired


class ModeSearch:
    """For `count` modes. If `rough`, it takes Q alone, and looks for none that rotate fast."""

    def __init__(self, process: Process, count: int, solver: SolverName, rough: bool) -> None:
        self.process = process
        self.count = count
        self._solver_name = solver
        self._rough = rough
        chain = process.chain
        self.null_count = min(int(chain.classes.max()) + 1, count)
        self._is_symmetric = chain.reversible
        if chain.reversible:
            self.log_masses = process.precise_log_masses()
        else:
            self.log_masses = process.limit(solver).values

    @property
    def _solver(self) -> Solver:
        """Under detailed balance no flow smears the modes, and Q alone keeps them symmetric."""
        if self._rough or self._is_symmetric:
            return self.process.solvers.named(self._solver_name)
        return self.process.solver(self._solver_name)

    def _resolvent(self, transposed: bool = False) -> Resolvent:
        return Resolvent(self._solver, self.log_masses if self._is_symmetric else None, transposed)

    def modes(self) -> Modes:
        """Those of Q. Under detailed balance the vectors are times √π."""
        try:
            return self._verified_modes()
        except UnresolvedError:
            if self._solver_name != "auto" or not self.process.solvers.has_other_choice():
                raise
        self._solver_name = "direct"
        return self._verified_modes()

    def _verified_modes(self) -> Modes:
        resolvent = self._resolvent()
        null = null_vectors(resolvent.solver, self.null_count)
        if self._rough or self.null_count == self.count:
            return self._search(null, resolvent)
        search = partial(self._search, null)
        return verified_modes(search, resolvent, self.count, self.process.precise_log_masses)

    def _search(self, null: Array, resolvent: Resolvent) -> Modes:
        if self.null_count == self.count:
            vectors = null * resolvent.scale[:, None]
            return Modes(np.zeros(self.count), vectors, True, resolvent.log_scale)
        symmetric_rates = None if resolvent.solver.is_markov else self._rates_without_flow
        dim = self.process.cells.dim
        return slow_modes(resolvent, null, self.count, dim, self._rotation_bound(), symmetric_rates)

    def _rotation_bound(self) -> float:
        """On |Im λ|²/|Re λ|, for all eigenvalues."""
        process = self.process
        if process.chain.reversible or self._rough:
            return 0.0
        gershgorin = float(2 * process.chain.exit_rates.max())
        barred = False if process.barred is None else process.barred
        if not (np.isfinite(self.log_masses) | barred).all():
            return gershgorin
        solver = self._solver
        bound = solver.transport_rate(self.log_masses)
        return min(bound, gershgorin) if solver.is_markov else bound

    def _rates_without_flow(self, count: int) -> Array:
        """The slowest of the reversible process with the same π and D; zeros if it falls apart."""
        cells = self.process.cells
        transport = self.process.transport
        assert transport is not None
        logs = self.log_masses - np.log(cells.volumes)
        near, far = np.maximum(logs, logs.max() + LEAST_LOG)[cells.pairs.T]
        flows = face_density_ratios(far - near, "sg") * transport.conductance * cells.areas
        resting = from_face_rates(cells, *(flows / cells.volumes[cells.pairs.T]))
        if resting.chain.classes.max() >= count - 1 or not resting.chain.reversible:
            return np.zeros(count)
        resolvent = Resolvent(resting.solver("auto"), resting.precise_log_masses())
        return least_rates(resolvent, count, cells.dim)

    @staticmethod
    def unscaled(modes: Modes) -> Array:
        """Their vectors, at no cost. They are noise where the scale is tiny."""
        return modes.vectors * np.exp(-np.maximum(modes.log_scale, LEAST_LOG))[:, None]

    def right_vectors(self, modes: Modes) -> Array:
        """Each of unit norm under π, with its heaviest entry positive."""
        vectors = self.unscaled(modes)
        vectors[modes.log_scale < LEAST_LOG, self.null_count :] = np.nan
        if self._is_symmetric:
            self._fill_in_faint_cells(vectors, modes, modes.log_scale < np.log(_FAINT))
        if np.isnan(vectors).any():
            warn("the right eigenvectors are NaN in cells too improbable for this solver")
        log_weights = self.log_masses / 2 - modes.log_scale
        weighted = np.exp(np.minimum(log_weights, -LEAST_LOG / 2))[:, None] * modes.vectors
        sizes = np.abs(modes.vectors).max(axis=0)
        unseen = np.abs(weighted).max(axis=0) < _UNSEEN_BY_PI * sizes
        weighted[:, unseen] = modes.vectors[:, unseen] / np.sqrt(len(vectors))
        heaviest = weighted[np.abs(weighted).argmax(axis=0), np.arange(vectors.shape[1])]
        return vectors * (np.abs(heaviest) / heaviest / np.linalg.norm(weighted, axis=0))

    def _fill_in_faint_cells(self, vectors: Array, modes: Modes, improbable: Array) -> None:
        """Dividing by √π magnifies rounding, so there Q f = λ f is solved from the other cells."""
        for k in range(
            self.null_count, min(self.count, len(modes.values)) if improbable.any() else 0
        ):
            sizes = np.abs(modes.vectors[:, k])
            faint = improbable & (sizes < _FAINT * sizes.max())
            if faint.any() and not np.isnan(vectors[~faint, k]).any():
                known = np.where(faint, 0.0, vectors[:, k])
                gains = self.process.rates @ known
                try:
                    vectors[:, k] = known + self._solver.solve(gains, modes.values[k], ~faint)
                except ConvergenceError:
                    vectors[faint, k] = np.nan

    def left_vectors(self, modes: Modes, right: Array) -> Array:
        """The masses whose products with the `right` vectors of `modes` are the identity."""
        if self._is_symmetric:
            roots = np.exp(self.log_masses / 2)[:, None]
            return roots * (roots * np.nan_to_num(right))
        classes = self.process.chain.classes[:, None] == np.arange(self.null_count)
        null = np.exp(self.log_masses)[:, None] * classes
        duals = self._search(null, self._resolvent(transposed=True).rescaled(-modes.log_scale))
        units = [x.vectors / (np.linalg.norm(x.vectors, axis=0) + TINY) for x in (duals, modes)]
        masses = duals.vectors * np.exp(modes.log_scale)[:, None]
        is_whole = masses.shape == right.shape and np.isfinite([*units, right]).all()
        if not is_whole or np.linalg.cond(units[0].T @ units[1]) > _DEFECTIVE:
            raise ConvergenceError(
                "the left eigenvectors cannot be paired with the right ones: Q is defective, "
                "or nearly so; ask for fewer, or add diffusion"
            )
        return np.linalg.solve(masses.T @ right, masses.T).T
