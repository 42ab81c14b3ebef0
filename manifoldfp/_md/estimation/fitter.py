"""The fit of one form of D: its lag, and for "auto" the noise and the pace."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._runtime.errors import ConvergenceError, muted, warn
from ..discretization.counting import Counts
from ..discretization.resolution import default_lag, step_in_cells
from ..samples import Samples, is_biased, last_digits, thinned
from .assembling import model_of
from .estimate import Estimate, Transitions
from .markov import excess_over_counts, longest_lag, settled_lag
from .model import Model, Recipe
from .noise import noise_variances
from .pacing import at_pace, discrepancy, paced
from .parameters import FormName, Layout
from .populations import Populations
from .process import Pace

_STRONG_MEMORY = 1.5  # a pace beyond this factor makes short times plainly wrong
_DEEP_MEMORY = 3.0  # and beyond this one, a longer lag is worth another fit
_BLURRING = 0.2  # of a coordinate's spread; more noise than this fills in barriers


@dataclass(frozen=True)
class Fitter:
    samples: Samples
    layout: Layout
    counts: Counts
    name: FormName
    driven: bool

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
        if self.driven:  # its current is measured, and must not be scaled
            return model
        effective = paced(model)
        effective.noise = model.noise
        _warn_if_far_apart(model, effective)
        return effective

    def estimate_within(self, lag: int | None, advised: int, populations: Populations) -> Estimate:
        """At `lag`; or else at the `advised` one, or a shorter if the frames forget too quickly."""
        while lag is None and advised > 1:
            with suppress(ConvergenceError):
                return self._estimate(advised, populations)
            advised //= 2
        return self._estimate(lag or 1, populations)

    def _estimate(self, lag: int, populations: Populations) -> Estimate:
        data = Transitions(self.samples, self.layout, self.counts, lag)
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
        if lag is None and not self.driven and discrepancy(model) < 1 / _DEEP_MEMORY:
            # A fit beyond the memory finds where the motion is slow better than any scaling does.
            assert model._motion is not None
            decay = model._motion.decay
            longer = min(decay.onset, int(decay.timescale / 4), longest_lag(self.counts))
            with suppress(ConvergenceError), muted():
                if longer > cast(int, model.lag):
                    rival = self._model_of(self._estimate(longer, model.populations))
                    model = max(model, rival, key=discrepancy)
        return model

    def _through_noise(self, model: Model) -> Model:
        """With the size of the noise, and without its share of D."""
        ratio = 1.0 if self.driven else discrepancy(model)
        # A D that is fast enough would pass the noise off as motion within the wells.
        variances = noise_variances(at_pace(model, Pace(ratio)) if ratio < 1 else model)
        beyond_cells = np.maximum(variances - last_digits(self.samples) ** 2 / 12, 0)
        if beyond_cells.any():
            estimate = cast(Estimate, model._recipe.estimate)
            with muted():
                model = self._model_of(replace(estimate, noise=beyond_cells))
        model.noise = np.sqrt(variances)
        if (model.noise > _BLURRING * thinned(self.samples, 50_000).std(axis=0)).any():
            warn(
                f"each frame scatters by {model.noise.max():.2g}; if that is an error of "
                "measurement, the barriers in the free energy are too low"
            )
        return model

    def _from_passages(self, lag: int) -> Model | None:
        """Frames that are independent within a basin may still show how often it is left."""
        if step_in_cells(self.samples, self.layout.cells, lag) < 1:
            return None  # they are not independent, but unmoved
        model = self._model_of(Transitions(self.samples, self.layout, self.counts, lag).unfitted())
        if (motion := model._motion) is None:
            return None
        if not self.layout.cells.components.any():  # otherwise the passages were counted
            model = at_pace(model, Pace(model._slowest / motion.decay.timescale))
        model.effective = True
        warn(
            "the frames are too far apart to show the motion within a basin, so D is an effective "
            "one: trust only the rates between basins, or save frames more often"
        )
        return model


def _warn_if_far_apart(fitted: Model, effective: Model) -> None:
    """Say what an effective D must not be used for."""
    ratio = fitted._slowest / effective._slowest
    if (factor := max(ratio, 1 / ratio)) > _STRONG_MEMORY:
        warn(
            f"D is an effective one: short steps alone would make the slowest timescale "
            f"{factor:.2g} times too {'short' if ratio < 1 else 'long'}, so D is scaled to give "
            "the frames' own. Do not trust it for faster motion"
        )
