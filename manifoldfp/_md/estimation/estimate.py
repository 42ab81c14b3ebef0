"""One fit of the transitions at one lag: from a form's name to its parameters."""

from dataclasses import dataclass, replace

import numpy as np

from ..._geometry.calculus import shortest_image
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..discretization.resolution import counts_for_transitions
from ..samples import Samples, mean_square_steps
from .currents import without_noise
from .free_motion import free_diffusion
from .likelihood import Likelihood
from .observations import Observations, States, states_of
from .parameters import Form, FormName, Layout, Parameters, Shape
from .populations import NOTICEABLE, SERIOUS, Populations, disagreement
from .selection import Candidate, richer_than, select

# A richer form is clearly better if it changes D by about a third, or a slow timescale by this.
_CLEAR_GAIN, _CLEAR_CHANGE = 0.04, 0.15
_MOST_NOISE = 0.7  # of D as it looks; where noise would be more, the fit has not seen D at all
_LEAST_CORRELATION = 0.05  # within a window; below it, D goes with the log of mere noise
_MIXING = np.log(4.0)  # over the D of the steps: a well then keeps e⁻⁴ of its correlation


@dataclass(frozen=True)
class Estimate:
    """On the likelihood's own cells, which are coarser than a model's if those are very fine."""

    layout: Layout
    counts: Counts
    states: States
    lag: int
    form: Form
    parameters: Parameters
    populations: Populations  # "histogram" or "transitions"
    noise: Array | None = None  # the variance along each axis which makes D look larger

    def again(self, samples: Samples, counts: Counts, lag: int) -> "Estimate":
        """The same form for other frames on these cells; or at another lag, the same shape of D."""
        if self.form.unfitted and lag == self.lag:
            return replace(self, counts=counts)
        observations = Observations(samples, counts, self.states, lag)
        likelihood = Likelihood(self.layout, counts, observations)
        form = self.form
        if lag != self.lag:  # long steps say little of where D is large, and are slow to fit
            form = form._replace(shape="scalar", size_spread=0.0, shape_spread=0.0)
        parameters = _finished(likelihood, form, self.parameters, lag != self.lag)
        found = replace(self, counts=counts, lag=lag, parameters=parameters)
        return found.freed(samples) if self.form.free else found

    def freed(self, samples: Samples) -> "Estimate":
        """With the mean D that the steps themselves give, if they show free motion."""
        form, layout = self.form._replace(free=False), self.layout
        if (matrix := free_diffusion(samples, self.lag)) is None:
            return replace(self, form=form)
        matrix = _with_shape(matrix, layout, form.shape, layout.cells.dim)
        if np.linalg.eigvalsh(matrix).min() <= 0:
            return replace(self, form=form)
        logs = self.parameters.log_tensor
        mean = np.average(layout.tensors(logs)[0], axis=0, weights=self.counts.visits)
        wanted, fitted = layout.log_tensor_of(np.array([matrix, mean]))
        parameters = self.parameters._replace(log_tensor=logs + wanted - fitted)
        return replace(self, form=form._replace(free=True), parameters=parameters)

    def denoised(self, dt: float) -> Parameters:
        """Noise adds twice its variance to each squared step, whatever the lag."""
        if self.noise is None or self.form.free:
            return self.parameters
        layout, seen = self.layout, self.layout.tensors(self.parameters.log_tensor)[0]
        excess = _with_shape(np.diag(self.noise), layout, self.form.shape, len(self.noise))
        excess = excess / (self.lag * dt)
        shares = np.linalg.eigvals(np.linalg.solve(seen, excess[None])).real.max(axis=1)
        shares = _MOST_NOISE / np.maximum(shares, _MOST_NOISE)
        logs = layout.log_tensor_of(seen - shares[:, None, None] * excess)
        return self.parameters._replace(log_tensor=logs)


class Transitions:
    """The frames, ready to be fitted at a lag."""

    def __init__(self, samples: Samples, layout: Layout, counts: Counts, lag: int) -> None:
        self._samples, self._steps = samples, mean_square_steps(samples, lag)
        self.counts = counts_for_transitions(samples, counts, lag)
        cells = self.counts.partition.cells
        self.layout = layout if self.counts is counts else Layout(samples, cells)
        self.observations = Observations(
            samples, self.counts, states_of(samples, self.counts, lag), lag
        )
        self._gap, self._logs = 0.0, np.zeros(len(cells))
        if samples._windows is None:
            weighted = None if samples.log_weights is None else self.counts.masses
            self._gap, self._logs = disagreement(self.observations, weighted)

    def route(self, populations: Populations) -> Populations:
        if populations == "auto":
            return "transitions" if self._gap > NOTICEABLE else "histogram"
        if populations == "histogram" and self._gap > SERIOUS:
            warn(
                f"the histogram is some {self._gap:.2g} kT off the density that the transitions "
                "point to, as for short runs from chosen starts; use populations='transitions'"
            )
        return populations

    def estimate(self, name: FormName, populations: Populations, driven: bool) -> Estimate:
        if self._samples._windows is not None:
            _require_motion_in_windows(self._samples, self.observations.lag)
        layout, observations, start = self.layout, self.observations, self._from_steps()
        likelihood = Likelihood(layout, self.counts, observations)
        if unsettled := populations == "transitions":
            start.reweighting[:, 0] = likelihood.smoothed(self._logs)
        # A force changes the stationary density, so the potential cannot be the histogram's.
        base = Form(reweighted=unsettled or driven, driven=driven, unsettled=unsettled)
        chosen = select(likelihood, base, start, name)
        parameters = _finished(likelihood, chosen.form, chosen.parameters, True)
        if name != "auto" and not name.startswith("varying"):
            _compare(chosen, richer_than(chosen))
        return self._estimate(chosen.form, parameters, populations).freed(self._samples)

    def unfitted(self) -> Estimate:
        """For frames too far apart to show D: the least that mixes a basin within one frame."""
        start = self._from_steps()
        start.log_tensor[:, 0] += _MIXING
        form = Form("per_axis" if len(self.layout.scales) > 1 else "scalar", unfitted=True)
        return self._estimate(form, start, "histogram")

    def _from_steps(self) -> Parameters:
        """The D of a free walk with these steps."""
        layout = self.layout
        if not len(layout.cells.pairs):
            raise ValueError("the frames fill only cells that do not touch; use fewer sites")
        steps = self._steps if layout.graph else self._steps.sum(keepdims=True) / layout.cells.dim
        steps = np.maximum(steps, 1e-6 * layout.scales**2)
        return layout.uniform(steps / (2 * self.observations.time))

    def _estimate(self, form: Form, parameters: Parameters, populations: Populations) -> Estimate:
        seen = self.observations
        return Estimate(
            self.layout, self.counts, seen.states, seen.lag, form, parameters, populations
        )


def _with_shape(matrix: Array, layout: Layout, shape: Shape, directions: int) -> Array:
    """A scalar has the same trace, shared among so many `directions`."""
    if shape == "scalar":
        return np.asarray(matrix.trace() / directions * np.eye(len(layout.scales)))
    return matrix if shape == "tensor" else np.diag(matrix.diagonal())


def _require_motion_in_windows(samples: Samples, lag: int) -> None:
    """Independent frames would still give some D, from the flaws of the cells."""
    correlations, count = [], 0
    for run in (run for run in samples.runs if len(run) > lag + 2):
        arms = shortest_image(run - run[0], samples.period)
        arms -= arms.mean(axis=0)
        correlations.append((arms[lag:] * arms[:-lag]).sum(0) / ((arms**2).sum(0) + 1e-300))
        count += len(run) - lag
    least = max(_LEAST_CORRELATION, 5 / np.sqrt(count + 1))
    if not count or np.median(correlations, axis=0).min() < least:
        raise ConvergenceError(
            "the frames do not determine D: at this lag they are independent within their "
            "windows; use a shorter lag, frames closer in time, or diffusion="
        )


def _finished(likelihood: Likelihood, form: Form, start: Parameters, check: bool) -> Parameters:
    parameters = likelihood.maximise(form, start, rough=form.name.startswith("varying"))
    if check:
        likelihood.require_determined(parameters)
    return without_noise(likelihood, form, parameters) if form.driven else parameters


def _compare(chosen: Candidate, richer: Candidate) -> None:
    gain = richer.gain_over(chosen, 3.0)
    if richer.form.name == chosen.form.name or not gain:
        return
    change = richer.change_from(chosen)
    if gain > _CLEAR_GAIN or change > _CLEAR_CHANGE:
        warn(
            f"a {richer.form.name} D predicts held-out frames clearly better than this "
            f"{chosen.form.name} one, and changes the slow timescales by up to "
            f"{np.expm1(change):.0%}; use diffusion='auto'"
        )
