"""The fit of one form of D: its lag, and for "auto" the noise and the pace."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._runtime.errors import ConvergenceError, muted, warn
from ..._runtime.types import Array
from ..discretization.counting import Counts
from ..discretization.resolution import default_lag
from ..samples import Samples, is_biased, last_digits, mean_square_steps
from .assembling import at_pace, model_of
from .estimate import Estimate, Transitions
from .markov import excess_over_counts, longest_lag, settled_lag
from .memory import pace_for
from .model import Model, Recipe
from .noise import noise_variances
from .parameters import FormName, Layout
from .populations import Populations

# Shares of the squared step at the lag. Below them noise is nothing to D; above, D is lost in it.
_SLIGHT_NOISE, _DROWNING_NOISE = 0.005, 0.8
_STRONG_MEMORY = 1.5  # a pace beyond this factor makes short times plainly wrong
_BLURRING = 0.1  # of a coordinate's spread


@dataclass(frozen=True)
class Fitter:
    samples: Samples
    layout: Layout
    counts: Counts
    name: FormName
    driven: bool
    noise: Array | None = None  # its variance along each axis

    def model(self, lag: int | None, populations: Populations) -> Model:
        advised = default_lag(self.samples, self.layout.cells)
        if lag is not None and 8 * lag < advised:
            warn(
                f"at a lag of {lag}, frames move little beside the cells, which biases D; try "
                f"{advised}"
            )
        if self.name != "auto" or is_biased(self.samples):
            return self._model_of(self.estimate_within(lag, advised, populations))
        try:
            model = self._at_settled_lag(lag, advised, populations)
        except ConvergenceError:
            if self.driven or (sparse := self._from_passages(lag or 1)) is None:
                raise
            return sparse
        model = self._through_noise(model)
        _describe_limits(model)
        return model

    def estimate_within(self, lag: int | None, advised: int, populations: Populations) -> Estimate:
        """At `lag`; or else at the `advised` one, or a shorter if the frames forget too quickly."""
        while lag is None and advised > 1:
            with suppress(ConvergenceError):
                return self._estimate(advised, populations)
            advised //= 2
        return self._estimate(lag or 1, populations)

    def _estimate(self, lag: int, populations: Populations) -> Estimate:
        data = Transitions(self.samples, self.layout, self.counts, lag, self.noise)
        return data.estimate(self.name, data.route(populations), self.driven)

    def _model_of(self, estimate: Estimate) -> Model:
        recipe = Recipe(self.layout, estimate, None, automatic=self.name == "auto")
        return model_of(self.samples, self.counts, recipe)

    def _at_settled_lag(self, lag: int | None, advised: int, populations: Populations) -> Model:
        advised = lag or settled_lag(self.counts, advised)
        model = self._model_of(self.estimate_within(lag, advised, populations))
        first = cast(int, model.lag)
        for longer in (2 * first, 4 * first) if lag is None else ():
            if longer > longest_lag(self.counts) or excess_over_counts(model) < 1:
                break
            with suppress(ConvergenceError), muted():
                rival = self._model_of(self._estimate(longer, model.populations))
                model = min(model, rival, key=excess_over_counts)
        return model

    def _paced(self, model: Model) -> Model:
        """A current is measured, and must not be scaled."""
        if self.driven or (motion := model._motion) is None:
            return model
        paced = at_pace(model, pace_for(motion.decay, model._slowest))
        paced._motion = motion
        return paced

    def _through_noise(self, model: Model) -> Model:
        """At the frames' pace; and fitted again, if they have noise that matters at its lag."""
        paced, lag = self._paced(model), cast(int, model.lag)
        variances = noise_variances(paced)
        beyond_cells = np.maximum(variances - last_digits(self.samples) ** 2 / 12, 0)
        steps = mean_square_steps(self.samples, lag)
        if _SLIGHT_NOISE < np.max(2 * beyond_cells / np.maximum(steps, 1e-300)) < _DROWNING_NOISE:
            with suppress(ConvergenceError), muted():
                estimate = replace(self, noise=beyond_cells)._estimate(lag, model.populations)
                paced = self._paced(self._model_of(estimate))
        paced.noise = np.sqrt(variances)
        return paced

    def _from_passages(self, lag: int) -> Model | None:
        """Frames that are independent within a basin may still show how often it is left."""
        model = self._model_of(Transitions(self.samples, self.layout, self.counts, lag).unfitted())
        if (motion := model._motion) is None:
            return None
        if not self.layout.cells.components.any():  # otherwise the passages were counted
            model = at_pace(model, model._slowest / motion.decay.timescale)
        model._motion, model.effective = motion, True
        warn(
            "the frames are too far apart to show the motion within a basin, so D is an effective "
            "one: trust only the rates between basins, or save frames more often"
        )
        return model


def _describe_limits(model: Model) -> None:
    """Warn of what an effective D, or a noisy histogram, must not be used for."""
    samples, pace, parts = model.samples, model._recipe.pace, []
    if max(pace, 1 / pace) > _STRONG_MEMORY:
        parts.append(
            f"short steps alone would give a slowest timescale {max(pace, 1 / pace):.2g} times "
            f"too {'short' if pace < 1 else 'long'}, so D is an effective one, which is right for "
            "that timescale but not for faster motion"
        )
    if model.noise.any() and (model.noise > _BLURRING * samples.frames.std(axis=0)).any():
        parts.append(
            f"noise of {model.noise.max():.2g} in each frame blurs the free energy, so its "
            "barriers are too low"
        )
    if parts:
        warn("; ".join(parts))
