"""The slowest modes of a process: the search for them, and their vectors in the user's scaling."""

import numpy as np

from .._assembly.fluxes import face_density_ratios
from .._assembly.process import Process, from_face_rates
from .._linalg.eigen.slow_modes import Modes, least_rates, slow_modes
from .._linalg.eigen.subspaces import Resolvent
from .._linalg.hitting import null_vectors
from .._linalg.interface import Solver
from .._linalg.solvers import SolverName
from .._runtime.errors import ConvergenceError, warn
from .._runtime.floats import LEAST_LOG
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

    def modes(self, transposed: bool) -> Modes:
        """Those of Q or of its transpose. Under detailed balance the vectors are times √π."""
        resolvent = self._resolvent(transposed)
        if transposed:
            classes = self.process.chain.classes[:, None] == np.arange(self.null_count)
            null = np.exp(self.log_masses)[:, None] * classes
        else:
            null = null_vectors(resolvent.solver, self.null_count)
        if self.null_count == self.count:
            return Modes(np.zeros(self.count), null * resolvent.scale[:, None], True)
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

    def unscaled(self, vectors: Array) -> Array:
        """Right eigenvectors from those of `modes`, at no cost. They are noise where π is tiny."""
        return vectors / self._resolvent().scale[:, None]

    def right_vectors(self, modes: Modes) -> Array:
        """Each of unit norm under π, with its heaviest entry positive."""
        scale = self._resolvent().scale
        vectors = modes.vectors / scale[:, None]
        if self._is_symmetric:
            self._fill_in_faint_cells(vectors, modes, scale < _FAINT)
        weighted = np.exp(self.log_masses / 2)[:, None] * np.nan_to_num(vectors)
        sizes = np.abs(modes.vectors).max(axis=0)
        unseen = np.abs(weighted).max(axis=0) < _UNSEEN_BY_PI * sizes
        weighted[:, unseen] = (vectors * scale[:, None])[:, unseen] / np.sqrt(len(vectors))
        heaviest = weighted[np.abs(weighted).argmax(axis=0), np.arange(vectors.shape[1])]
        return vectors * (np.abs(heaviest) / heaviest / np.linalg.norm(weighted, axis=0))

    def _fill_in_faint_cells(self, vectors: Array, modes: Modes, improbable: Array) -> None:
        """Dividing by √π magnifies rounding, so there Q f = λ f is solved from the other cells."""
        for k in range(
            self.null_count, min(self.count, len(modes.values)) if improbable.any() else 0
        ):
            sizes = np.abs(modes.vectors[:, k])
            faint = improbable & (sizes < _FAINT * sizes.max())
            if faint.any():
                known = np.where(faint, 0.0, vectors[:, k])
                gains = self.process.rates @ known
                try:
                    vectors[:, k] = known + self._solver.solve(gains, modes.values[k], ~faint)
                except ConvergenceError:
                    vectors[faint, k] = np.nan
        if np.isnan(vectors).any():
            warn("the right eigenvectors are NaN in cells too improbable for this solver")

    def left_vectors(self, right: Array) -> Array:
        """The masses whose products with the `right` vectors are the identity."""
        if self._is_symmetric:
            roots = np.exp(self.log_masses / 2)[:, None]
            return roots * (roots * np.nan_to_num(right))
        masses = self.modes(transposed=True).vectors
        unit_right = right / np.linalg.norm(right, axis=0)
        if masses.shape != right.shape or np.linalg.cond(masses.T @ unit_right) > _DEFECTIVE:
            raise ConvergenceError(
                "the left eigenvectors cannot be paired with the right ones: Q is defective, "
                "or nearly so; ask for fewer, or add diffusion"
            )
        return np.linalg.solve(masses.T @ right, masses.T).T
