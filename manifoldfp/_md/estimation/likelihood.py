"""The parameters under which the observed transitions are likeliest."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from ..._linalg.quasi_newton import minimize
from ..._runtime.errors import ConvergenceError
from ..._runtime.tasks import progress, single_blas_thread
from ..._runtime.types import Array
from ..discretization.counting import Counts
from .observations import Observations, Tally
from .parameters import Form, Layout, Parameters
from .populations import trap_penalty
from .propagator import Propagator
from .rates import Rates

_STRAY = 1e-6  # the chance of a jump to anywhere, so that a single wild one cannot decide
_RESTRAINT = 2.0
_REWEIGHTING_SPREAD = 4.0  # kT
_EFFICIENCY = 0.3  # of a transition's information on D, what is left by groups and confinement


class Likelihood:
    def __init__(self, layout: Layout, counts: Counts, observations: Observations) -> None:
        self.layout, self.counts, self.observations = layout, counts, observations
        self._propagator, states = Propagator(), observations.states
        self._logs = np.log(counts.masses / layout.cells.volumes)[states.cells] - states.bias
        self._floor = _STRAY * (counts.visits[states.cells] + 1) / (counts.visits + 1).sum()

    def evaluate(
        self, parameters: Parameters, tally: Tally, usual: float = 0.0
    ) -> tuple[float, Parameters, Array | None]:
        """The log-likelihood, its gradient, and the chances behind it; −∞ if D is too large.

        Given a cell's `usual` number of jumps in a lag, the first two include the prior on that.
        """
        layout, states, time = self.layout, self.observations.states, self.observations.time
        diffusion, to_log_tensor = layout.tensors(parameters.log_tensor)
        diffusion, to_unbinned = layout.binned(diffusion, time)
        links, count = layout.links(diffusion), len(layout.cells)
        window, link = np.nonzero((states.table[:, links.pairs] >= 0).all(axis=1))
        rows = states.table[window, links.rows[:, link]]
        rates = Rates(
            rows, links.flows[link], layout.work(links, parameters)[link],
            self._logs + parameters.reweighting[states.cells, 0],
            layout.cells.volumes[states.cells], self.counts.visits[states.cells],
        )  # fmt: skip
        outcome = self._propagator.run(
            rows[1:3], time * rates.values, tally.starts, tally.ends, self._floor
        )
        if outcome is None:
            return -np.inf, layout.zeros(), None
        penalty, pulls = _restraint(rows[1:3], time * rates.values, usual) if usual else (0, 0)
        by_flow, by_work, by_log = rates.pull_back(time * (outcome.slopes - pulls))
        by_flow, by_work = (np.bincount(link, x, len(links.flows)) for x in (by_flow, by_work))
        steps, uniform = layout.drives(links)
        ends = links.pairs.ravel()
        gradient = Parameters(
            to_log_tensor(links.pull_back(by_flow) * to_unbinned),
            np.bincount(states.cells, by_log, count)[:, None],
            np.column_stack(
                [np.bincount(ends, np.tile(by_work * s, 2) / 2, count) for s in steps.T]
            ),
            (by_work @ uniform)[None],
        )
        seen = tally.ends > 0
        score = float(tally.ends[seen] @ np.log(outcome.chances[seen]))
        return score - penalty, gradient, outcome.chances

    def maximise(
        self, form: Form, start: Parameters, parts: slice = slice(None), rough: bool = True
    ) -> Parameters:
        """With the prior of `form`. What that leaves out stays as in `start`."""
        tally, roughness = self.observations.tally(parts), self.layout.roughness
        stiffness, usual = self._stiffness(form), 0.0
        if form.size_spread or form.shape_spread:
            links = self.layout.links(self.layout.tensors(start.log_tensor)[0])
            exits = np.bincount(
                links.pairs.ravel(), np.tile(links.flows, 2), len(self.layout.cells)
            )
            usual = float(np.median(exits / self.layout.cells.volumes)) * self.observations.time
        with progress(f"fitting a {form.name} D", None) as bar, single_blas_thread():

            def loss(flat: Array) -> tuple[float, Array]:
                bar.update()
                trial = start.like(flat)
                score, gradient, _ = self.evaluate(trial, tally, usual)
                pulls = [roughness @ x * k for x, k in zip(trial[:3], stiffness, strict=True)]
                pull = Parameters._make([*pulls, trial.drive * 1e-2]).flat()
                if form.unsettled:
                    penalty, slopes = trap_penalty(self.counts, trial.reweighting[:, 0])
                    score -= penalty
                    gradient.reweighting[:, 0] -= slopes
                return flat @ pull / 2 - score, pull - gradient.flat()

            tolerance = max(0.15 if rough else 0.05, 1e-6 * tally.frames.sum())
            precondition = self._preconditioner(form, start, tally, stiffness)
            return start.like(minimize(loss, start.flat(), precondition, tolerance, 2.0))

    def _stiffness(self, form: Form) -> list[Array]:
        """The prior's weight on each column of each field; 0 where it does not vary."""
        spreads = [np.zeros(part.shape[1]) for part in self.layout.zeros()[:3]]
        spreads[0][: self.layout.free_entries(form.shape)] = form.shape_spread
        spreads[0][0] = form.size_spread
        spreads[1][:] = _REWEIGHTING_SPREAD * form.reweighted
        spreads[2][:] = form.force_spread
        return [np.divide(1, s**2, out=np.zeros(len(s)), where=s > 0) for s in spreads]

    def _preconditioner(
        self, form: Form, start: Parameters, tally: Tally, stiffness: list[Array]
    ) -> Callable[[Array], Array]:
        """Fisher's information as at a short lag, where Girsanov's theorem gives that on forces."""
        layout, count = self.layout, len(self.layout.cells)
        frames = np.bincount(self.observations.states.cells, tally.frames, count)
        frames += 1e-3 * frames.mean() + 1e-9
        links = layout.links(layout.tensors(start.log_tensor)[0])
        density = (frames / layout.cells.volumes)[links.pairs].mean(axis=0)
        traffic = np.minimum(
            density * links.flows * self.observations.time / 2, 4 * frames[links.pairs].mean(axis=0)
        )
        steps, uniform = layout.drives(links)
        on_tensor = _EFFICIENCY * frames * len(layout.scales) / 2
        on_force = np.bincount(links.pairs.ravel(), np.tile(traffic * (steps**2).mean(1), 2), count)
        on_drive = traffic @ uniform**2 + 1e-2

        def solver(information: sparse.sparray, weight: float) -> Callable[[Array], Array]:
            matrix = sparse.csc_array(information + weight * layout.roughness)
            options = {"SymmetricMode": True}
            return splu(matrix, "MMD_AT_PLUS_A", 0.0, options=options).solve  # type: ignore[no-any-return]

        weights = {weight for weight in stiffness[0].tolist() if weight}
        for_tensor = {weight: solver(sparse.diags_array(on_tensor), weight) for weight in weights}
        if form.reweighted:
            graph = sparse.csr_array((traffic, tuple(links.pairs)), (count, count))
            slow = sparse.csgraph.laplacian(graph + graph.T) + sparse.diags_array(1e-4 * frames)
            for_logs = [solver(m, stiffness[1][0]) for m in (slow, sparse.diags_array(frames))]
        if form.force_spread:
            for_force = solver(sparse.diags_array(on_force / 2 + 1e-9), stiffness[2][0])

        def precondition(flat: Array) -> Array:
            slopes, step = start.like(flat), layout.zeros()
            for k in range(layout.free_entries(form.shape)):
                column, weight = slopes.log_tensor[:, k], stiffness[0][k]
                step.log_tensor[:, k] = (
                    for_tensor[weight](column) if weight else column.sum() / on_tensor.sum()
                )
            if form.reweighted:
                step.reweighting[:] = sum(solve(slopes.reweighting) for solve in for_logs)
            if form.force_spread:
                step.force[:] = for_force(slopes.force)
            if form.driven:
                step.drive[:] = slopes.drive / on_drive
            return step.flat()

        return precondition

    def smoothed(self, field: Array) -> Array:
        """Without the steps that it takes from one group of cells to the next."""
        roughness = self.layout.roughness / self.layout.roughness.diagonal().mean()
        return np.asarray(
            spsolve(sparse.csc_array(sparse.eye_array(len(field)) + 50 * roughness), field)
        )

    def require_determined(self, parameters: Parameters) -> None:
        """A D several times smaller or larger must be less likely."""
        tally, size = self.observations.tally(), np.eye(parameters.log_tensor.shape[1])[0]
        less, best, more = (
            self.evaluate(parameters._replace(log_tensor=parameters.log_tensor + k * size), tally)[
                0
            ]
            for k in (-1.5, 0.0, 1.5)
        )
        too_stiff = not np.isfinite(best) or (more == -np.inf and less > best - 20)
        if too_stiff or (more > best - 2 and more > less):
            raise ConvergenceError(
                "the frames do not determine D: at this lag they are independent; use a shorter "
                "lag, frames closer in time, or diffusion="
            )
        if less > best - 2:
            raise ConvergenceError(
                "the frames do not determine D: at this lag they are all but unmoved; use a longer "
                "lag"
            )


def _restraint(origins: Array, jumps: Array, usual: float) -> tuple[float, Array]:
    """A penalty on cells that are left far more or less often than usual, and its derivative.

    Where few frames say otherwise, a free D would turn a cell on the rim into a trap, which passes
    for a slow mode; or make it so quick that the series takes very long.
    """
    exits = np.bincount(origins.ravel(), jumps.ravel())
    exits = np.where(exits > 0, exits, 1.0)
    excess = np.log(exits / np.clip(exits, min(1.0, usual / 8), max(300.0, 6 * usual)))
    return _RESTRAINT * float(excess @ excess), (2 * _RESTRAINT * excess / exits)[origins]
