"""The distribution of a passage time, as a chart."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._analysis.first_passage import FirstPassage
from .chart import new_figure
from .regions import REGION_COLOURS


def passage_time_figure(result: FirstPassage, names: Sequence[str], mean: float) -> Figure:
    figure, order = new_figure((1300, 520)), np.argsort(result.times)
    (density, survival), later = figure.subplots(1, 2), order[result.times[order] > 0]
    density.set_prop_cycle(color=REGION_COLOURS)
    # At time 0 the flux from a start that touches an exit is infinite, but for the cells' size.
    density.plot(
        result.times[later], result.flux[later], label=names if len(names) > 1 else names[0]
    )
    survival.semilogy(result.times[order], result.survival[order], color="black")
    if mean <= result.times.max():
        density.axvline(mean, color="grey", linestyle="--", label="mean")
    density.set(xlabel="time", ylabel="density of the passage time", xlim=(0, None), ylim=(0, None))
    survival.set(xlabel="time", ylabel="survival", xlim=(0, None))
    for text in density.legend().get_texts():
        text.set_parse_math(False)
    return figure
