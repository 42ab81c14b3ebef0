"""The simplest form that held-out transitions support.

Each is fitted to every other block of frames, and scored on the blocks between. Enough frames show
up any flaw of the cells, so a richer form must also make a difference that matters.
"""

from functools import cached_property

import numpy as np

from ..._analysis.spectrum import Spectrum
from ..._runtime.errors import ConvergenceError, muted
from ..._runtime.types import Array
from .likelihood import Likelihood
from .parameters import Form, FormName, Layout, Parameters, Shape
from .process import fitted_process

FITTED, HELD_OUT = slice(0, None, 2), slice(1, None, 2)
_SPREADS = 0.3, 1.0, 3.0, 9.0
_SHAPES: tuple[Shape, ...] = "scalar", "per_axis", "tensor"
_LEAST_GAIN = 2e-3  # for each transition; as from a D that is 6% off in two dimensions
_LEAST_CHANGE = 0.03  # of a slow timescale


class Candidate:
    def __init__(self, likelihood: Likelihood, form: Form, start: Parameters) -> None:
        self.likelihood, self.form = likelihood, form
        self.parameters = likelihood.maximise(form, start, FITTED)

    @cached_property
    def _held_out(self) -> tuple[Array, float]:
        observations = self.likelihood.observations
        tally = observations.tally(HELD_OUT)
        chances = self.likelihood.evaluate(self.parameters, tally)[2]
        scores = np.zeros(1) if chances is None else observations.scores(HELD_OUT, chances)
        return scores - 1e300 * (chances is None), max(tally.frames.sum(), 1e-9)

    @cached_property
    def timescales(self) -> Array:
        return slow_timescales(self.likelihood, self.form, self.parameters)

    def with_form(self, **changes: float | str) -> "Candidate":
        return Candidate(self.likelihood, self.form._replace(**changes), self.parameters)  # type: ignore[arg-type]

    def gain_over(self, other: "Candidate", errors: float) -> float:
        """In log-likelihood for each transition; 0 unless it exceeds so many standard `errors`."""
        gains = np.clip(self._held_out[0] - other._held_out[0], -1e100, 1e100)
        significant = gains.sum() > errors * gains.std() * np.sqrt(len(gains) + 1)
        return float(significant * gains.sum() / self._held_out[1])

    def change_from(self, other: "Candidate") -> float:
        return float(np.abs(np.log(self.timescales / other.timescales)).max())

    def beats(self, other: "Candidate", errors: float = 2.0) -> bool:
        gain = self.gain_over(other, errors)
        return gain > _LEAST_GAIN or (gain > 0 and self.change_from(other) > _LEAST_CHANGE)


def slow_timescales(likelihood: Likelihood, form: Form, parameters: Parameters) -> Array:
    """The two slowest that the faces give, or 1 if they cannot be had."""
    q = fitted_process(likelihood.layout, likelihood.counts, form, parameters).generator
    nulls = q.cells.components.max() + 1
    try:
        with muted():
            times = Spectrum(q, min(nulls + 2, len(q)), "auto", rough=True).timescales[nulls:]
    except ConvergenceError:
        return np.ones(2)
    return np.resize(times if len(times) else 1.0, 2)


def select(likelihood: Likelihood, base: Form, start: Parameters, name: FormName) -> Candidate:
    """The form of this name, with the spreads that suit the data. `base` has all but D's."""
    layout = likelihood.layout
    shapes = _SHAPES if len(layout.scales) > 1 else _SHAPES[:1]
    if name != "auto":
        shapes = (next((shape for shape in shapes if name.endswith(shape)), "scalar"),)
    constants: list[Candidate] = []
    for shape in shapes[::-1]:
        if shape == "scalar" and constants and _anisotropy(constants[0]) > 3:
            break  # it could not win, and would be slow to fit
        start = with_shape(constants[-1].parameters if constants else start, layout, shape)
        constants.append(Candidate(likelihood, base._replace(shape=shape), start))
    best = constants.pop()
    for richer in reversed(constants):
        best = richer if richer.beats(best) else best
    if base.driven:
        best = _freed(best, "force_spread", False)
    if name == "auto" or name.startswith("varying"):
        best = _freed(best, "size_spread", name != "auto")
        if shapes[-1] != "scalar":  # a shape that varies may well be round on average
            best = _freed(best, "shape_spread", name != "auto", shape=shapes[-1])
    return best


def richer_than(constant: Candidate) -> Candidate:
    """A quick look at what `select` would find: a tensor, and then a size that varies."""
    best = constant
    if len(constant.likelihood.layout.scales) > 1 and constant.form.shape != "tensor":
        tensor = constant.with_form(shape="tensor")
        best = tensor if tensor.beats(constant) else constant
    varying = best.with_form(size_spread=_SPREADS[1])
    return varying if varying.beats(best) else best


def with_shape(parameters: Parameters, layout: Layout, shape: Shape) -> Parameters:
    """Without what this shape does not have."""
    logs = parameters.log_tensor.copy()
    if shape == "scalar":  # round in the coordinates' own units
        logs[:, 1:] = layout.uniform(np.ones(len(layout.scales))).log_tensor[:, 1:]
    logs[:, max(layout.free_entries(shape), len(layout.scales)) :] = 0.0
    return parameters._replace(log_tensor=logs)


def _anisotropy(candidate: Candidate) -> float:
    tensor = candidate.likelihood.layout.tensors(candidate.parameters.log_tensor[:1])[0][0]
    return float(np.linalg.cond(tensor))


def _freed(constant: Candidate, field: str, asked_for: bool, **changes: str) -> Candidate:
    """Let one field vary more and more, for as long as that helps."""
    spreads = [spread for spread in _SPREADS if spread > constant.form.size_spread / 10]
    best = last = constant.with_form(**changes, **{field: spreads[0]})
    for spread in spreads[1:]:
        if not (asked_for or last.gain_over(constant, 0.5)):
            break
        last = last.with_form(**{field: spread})
        if last.beats(best, errors=0.5):
            best = last
        elif not last.gain_over(best, 1.0):
            break
    return best if asked_for or best.beats(constant) else constant
