"""The chart of how an answer converged."""

import numpy as np
from matplotlib.axes import Axes

from .._analysis.convergence.history import Convergence, with_error

_MOST_ENTRIES = 6  # of an answer that is an array


def draw_history(axes: Axes, found: Convergence) -> None:
    """The value on each set of cells, with its estimated error where there is one."""
    counts, values, errors = (np.array(column) for column in zip(*found.history, strict=True))
    values = values.real.reshape(len(counts), -1)[:, :_MOST_ENTRIES]
    errors = np.where(np.isfinite(errors), errors, np.nan).reshape(len(counts), -1)
    for k, column in enumerate(values.T):
        bars = axes.errorbar(counts, column, errors[:, k], fmt="o-", capsize=3)
        axes.axhline(column[-1], color=bars[0].get_color(), linewidth=0.6, linestyle="--")
    verdict = "converged" if found.converged else "not converged"
    number = f": {with_error(found.value, found.error)}" * (not np.ndim(found.value))
    axes.set(xscale="log", xlabel="cells", ylabel="answer, with its error", title=verdict + number)
    axes.grid(alpha=0.3)
