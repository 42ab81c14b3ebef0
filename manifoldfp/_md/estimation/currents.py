"""The drive of a system out of equilibrium, without the share of it that is noise."""

import numpy as np

from ..._analysis.thermodynamics import entropy_production
from ..._runtime.errors import muted
from ..._runtime.types import Array
from .likelihood import Likelihood
from .parameters import Form, Parameters
from .process import fitted_process
from .selection import FITTED, HELD_OUT


def without_noise(likelihood: Likelihood, form: Form, parameters: Parameters) -> Parameters:
    """Entropy production is quadratic in the force, so an error in that can only add to it.

    Half the difference between fits to two halves of the frames is a sample of that error. The
    force is scaled down by the entropy that this would produce.
    """

    def produced(force: Array, drive: Array) -> float:
        trial = parameters._replace(force=force, drive=drive)
        with muted():
            process = fitted_process(likelihood.layout, likelihood.counts, form, trial)
            return entropy_production(process.generator)

    a, b = (likelihood.maximise(form, parameters, half) for half in (FITTED, HELD_OUT))
    noise = produced((a.force - b.force) / 2, (a.drive - b.drive) / 2)
    whole = produced(parameters.force, parameters.drive)
    share = np.sqrt(1 - noise / whole) if whole > noise else 0.0
    return parameters._replace(force=share * parameters.force, drive=share * parameters.drive)
