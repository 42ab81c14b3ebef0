"""Charts of a kinetic model: its network, and its checks."""

import io
from collections.abc import Mapping
from itertools import permutations

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .._runtime.types import Array
from .chart import new_figure

_METADATA = "Creator", "Date", "Format", "Type"  # left out, so that the page names no address


def svg_of(figure: Figure) -> str:
    """To put inside a page."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg", metadata=dict.fromkeys(_METADATA))
    return "<svg" + file.getvalue().partition("<svg")[2]


def _colour(basin: int, count: int) -> tuple[float, ...]:
    """As in the picture of the basins."""
    return tuple(matplotlib.colormaps["tab10" if count <= 10 else "tab20"](basin % 20))


def network_figure(populations: Array, times: Array, supported: Array, unit: str) -> Figure:
    """With many basins, only the two quickest passages out of each are drawn."""
    count, figure = len(populations), new_figure((900, 380 if len(populations) == 2 else 700))
    axes, angles = figure.add_subplot(), np.pi - 2 * np.pi * np.arange(count) / count
    places, sizes = (
        np.column_stack([np.cos(angles), np.sin(angles)]),
        38 + 34 * np.sqrt(populations),
    )
    for k, place in enumerate(places):
        axes.plot(
            *place, "o", markersize=sizes[k], color=_colour(k, count), alpha=0.55, clip_on=False
        )
        axes.text(*place, f"{k}\n{100 * populations[k]:.3g}%", ha="center", va="center")
    quickest = times[times > 0].min(initial=np.inf)
    for a, b in permutations(range(count), 2):
        if not np.isfinite(times[a, b]) or (count > 4 and times[a, b] > np.sort(times[a])[2]):
            continue
        width = 0.6 + 2.4 * np.sqrt(quickest / max(times[a, b], quickest))
        pen = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "color": "#444",
            "lw": width,
        }
        gaps = {"shrinkA": sizes[a] / 2 + 2, "shrinkB": sizes[b] / 2 + 2}
        axes.annotate("", places[b], places[a], arrowprops=pen | gaps)
        step = places[b] - places[a]
        place = places[a] + 0.42 * step + 0.073 * np.array([step[1], -step[0]])
        words = f"{times[a, b]:.3g}{'?' * (not supported[a, b])} {unit}"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(*place, words, ha="center", va="center", size="small", bbox=box, parse_math=False)
    axes.set(
        xlim=(-1.4, 1.4), ylim=(places[:, 1].min() - 0.4, places[:, 1].max() + 0.4), aspect="equal"
    )
    axes.set_axis_off()
    return figure


def timescales_figure(check: Mapping[str, Array], unit: str) -> Figure:
    figure = new_figure((900, 480))
    axes, lags = figure.add_subplot(), check["lags"]
    for k, (model, counted) in enumerate(zip(check["model"].T, check["counted"].T, strict=True)):
        axes.plot(lags, model, "-", color=f"C{k}", label="the model" * (not k))
        axes.plot(lags, counted, "o--", color=f"C{k}", label="counted" * (not k))
    axes.set(xscale="log", xlabel="lag / frames")
    axes.set_xticks(lags, list(map(str, lags)))
    axes.minorticks_off()
    axes.set_ylabel(f"timescale / {unit}", parse_math=False)
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def chapman_kolmogorov_figure(check: Mapping[str, Array], unit: str) -> Figure:
    figure = new_figure((900, 480))
    axes, lags, count = figure.add_subplot(), check["lags"], check["predicted"].shape[1]
    for k in range(count):
        predicted, observed, errors = (
            check[part][:, k, k] for part in ("predicted", "observed", "errors")
        )
        axes.plot(lags, predicted, color=_colour(k, count), label=f"set {k}")
        axes.errorbar(
            lags, observed, np.nan_to_num(2 * errors, posinf=0), fmt="o", color=_colour(k, count)
        )
    axes.set(xlabel="lag / frames", ylabel="probability of being in the same set")
    axes.legend(title="lines: the model; dots: counted, ± 2σ", title_fontsize="small")
    return figure
