"""Charts of a kinetic model: its network, and its checks."""

import io
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from .._runtime.types import Array
from .chart import new_figure

_METADATA = "Creator", "Date", "Format", "Type"  # left out, so that the page names no address


def svg_of(figure: Figure) -> str:
    """To put inside a page."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg", metadata=dict.fromkeys(_METADATA))
    return "<svg" + file.getvalue().partition("<svg")[2]


def basin_colour(basin: int, count: int) -> str:
    """As in the picture of the basins."""
    return to_hex(matplotlib.colormaps["tab10" if count <= 10 else "tab20"](basin % 20))


def network_figure(populations: Array, times: Array, supported: Array) -> Figure:
    """The basins in a ring, with arrows within it and their times outside, so that none collide.

    With many basins, only the two quickest passages out of each are drawn.
    """
    count = len(populations)
    figure = new_figure((760, 300) if count == 2 else (760 + 30 * max(count - 5, 0),) * 2)
    axes = figure.add_subplot()
    angles = np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    sizes = (42 + 14 * np.sqrt(populations)) * min(1, (8 / count) ** 0.5)  # in points
    quickest = times[times > 0].min(initial=np.inf)
    for a, place in enumerate(places):
        colour = basin_colour(a, count)
        axes.plot(*place, "o", markersize=sizes[a], color=colour, clip_on=False)
        axes.text(
            *place, f"{a}\n{100 * populations[a]:.3g}%", ha="center", va="center",
            color="white" if count <= 10 else "black", weight="bold", size="small",
        )  # fmt: skip
        targets = [b for b in np.argsort(times[a]) if b != a and np.isfinite(times[a, b])]
        targets = sorted(targets[: 2 if count > 4 else None])
        for b in targets:
            pen = {
                "arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.1", "color": colour,
                "lw": 0.6 + 2.4 * np.sqrt(quickest / max(times[a, b], quickest)),
                "shrinkA": sizes[a] / 2 + 2, "shrinkB": sizes[b] / 2 + 2,
            }  # fmt: skip
            axes.annotate("", places[b], place, arrowprops=pen)
        words = [f"to {b}: {_in_short(times[a, b])}{'?' * (not supported[a, b])}" for b in targets]
        outward = np.sign(place) * (np.abs(place) > 0.35)
        axes.annotate(
            "\n".join(words), place, (sizes[a] / 2 + 4) * place, textcoords="offset points",
            ha=("right", "center", "left")[int(outward[0]) + 1],
            va=("top", "center", "bottom")[int(outward[1]) + 1], color=colour, size="small",
        )  # fmt: skip
    axes.set(xlim=(-2, 2), ylim=(-0.4, 0.4) if count == 2 else (-1.7, 1.7), aspect="equal")
    axes.set_axis_off()
    return figure


def _in_short(time: float) -> str:
    """To three digits, and with an exponent only from a million on."""
    return f"{float(f'{time:.3g}'):,g}"


def timescales_figure(check: Mapping[str, Array], unit: str) -> Figure:
    figure = new_figure((760, 460))
    axes, lags = figure.add_subplot(), check["lags"]
    for k, (model, counted) in enumerate(zip(check["model"].T, check["counted"].T, strict=True)):
        axes.plot(lags, model, "-", color=f"C{k}", label="refitted at this lag" * (not k))
        axes.plot(lags, counted, "o--", color=f"C{k}", label="counted" * (not k))
    axes.set(xscale="log", xlabel="lag / frames")
    axes.set_xticks(lags, list(map(str, lags)))
    axes.minorticks_off()
    axes.set_ylabel(f"timescale / {unit}", parse_math=False)
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure


def chapman_kolmogorov_figure(check: Mapping[str, Array], unit: str) -> Figure:
    figure = new_figure((760, 460))
    axes, lags, count = figure.add_subplot(), check["lags"], check["predicted"].shape[1]
    for k in range(count):
        predicted, observed, errors = (
            check[part][:, k, k] for part in ("predicted", "observed", "errors")
        )
        axes.plot(lags, predicted, color=basin_colour(k, count), label=f"set {k}")
        spread = np.nan_to_num(2 * errors, posinf=0)
        bars = np.fmin(spread, observed), np.fmin(spread, 1 - observed)  # a probability's range
        axes.errorbar(lags, observed, bars, fmt="o", color=basin_colour(k, count))
    axes.set(xlabel="lag / frames", ylabel="probability of being in the same set")
    axes.legend(title="lines: the model; dots: counted, ± 2σ", title_fontsize="small")
    return figure


def relaxation_figure(check: Mapping[str, Any], unit: str) -> Figure:
    figure = new_figure((760, 460))
    axes, errors = figure.add_subplot(), np.nan_to_num(2 * check["errors"])
    axes.axhspan(
        1 / check["high"], 1 / check["low"], color="C0", alpha=0.2, lw=0,
        label="the frames' slowest rate, 95%",
    )  # fmt: skip
    axes.axhline(1 / check["model"], color="C1", label="the model's")
    axes.errorbar(
        check["lags"], check["rates"], errors, fmt="o", label="from each lag to twice that, ± 2σ"
    )
    axes.set(xscale="log", xlabel="lag / frames")
    # Noise can make the first rates a hundred times the last.
    axes.set_ylim(0, 5 * max(1 / check["estimate"], 1 / check["model"]))
    axes.set_ylabel(f"rate of decay / (1/{unit})", parse_math=False)
    axes.legend(loc="upper right")
    return figure


def profiles_figure(positions: Array, name: str, fields: Mapping[str, Array]) -> Figure:
    """Along one coordinate. A field `x_error` is drawn as a band of two such errors around `x`."""
    panels = {"free_energy": "free energy / kT", "diffusion": "D", "committor": "committor"}
    panels = {key: label for key, label in panels.items() if any(key in x for x in fields)}
    figure, order = new_figure((900, 240 * len(panels) + 60)), np.argsort(positions)
    rows = np.atleast_1d(figure.subplots(len(panels), sharex=True))
    for axes, (key, label) in zip(rows, panels.items(), strict=True):
        for field in (x for x in fields if x.startswith(key) and not x.endswith("_error")):
            values = fields[field][order]
            axes.plot(positions[order], values)
            if (errors := fields.get(f"{field}_error")) is not None:
                band = values - 2 * errors[order], values + 2 * errors[order]
                axes.fill_between(positions[order], *band, alpha=0.25, lw=0, label="± 2σ")
        axes.set_ylabel(label)
        if key == "diffusion":
            wide = values.max() > 20 * values.min() > 0
            axes.set_yscale("log") if wide else axes.set_ylim(0, 1.3 * values.max())
    if "free_energy_error" in fields:
        rows[0].legend()
    rows[-1].set_xlabel(name, parse_math=False)
    return figure
