"""Charts of a kinetic model: its network, and its checks."""

import io
from collections.abc import Mapping
from itertools import permutations
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from .._runtime.types import Array
from .chart import new_figure

_LETTER = 0.045  # about the width of one, in the network's units
_METADATA = "Creator", "Date", "Format", "Type"  # left out, so that the page names no address


def svg_of(figure: Figure) -> str:
    """To put inside a page."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file := io.StringIO(), format="svg", metadata=dict.fromkeys(_METADATA))
    return "<svg" + file.getvalue().partition("<svg")[2]


def basin_colour(basin: int, count: int) -> str:
    """As in the picture of the basins."""
    return to_hex(matplotlib.colormaps["tab10" if count <= 10 else "tab20"](basin % 20))


def network_figure(populations: Array, times: Array, supported: Array, unit: str) -> Figure:
    """With many basins, only the two quickest passages out of each are drawn."""
    count, figure = len(populations), new_figure((900, 380 if len(populations) == 2 else 700))
    axes, angles = figure.add_subplot(), np.pi - 2 * np.pi * np.arange(count) / count
    places, sizes = (
        np.column_stack([np.cos(angles), np.sin(angles)]),
        48 + 24 * np.sqrt(populations),
    )
    for k, place in enumerate(places):
        axes.plot(*place, "o", markersize=sizes[k], color=basin_colour(k, count), clip_on=False)
        axes.text(
            *place,
            f"{k}\n{100 * populations[k]:.3g}%",
            ha="center",
            va="center",
            color="white" if count <= 10 else "black",
            weight="bold",
        )
    quickest = times[times > 0].min(initial=np.inf)
    arcs, texts, origins = [], [], []
    for a, b in permutations(range(count), 2):
        if not np.isfinite(times[a, b]) or (count > 4 and times[a, b] > np.sort(times[a])[2]):
            continue
        width = 0.6 + 2.4 * np.sqrt(quickest / max(times[a, b], quickest))
        pen = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "color": basin_colour(a, count),
            "lw": width,
        }
        gaps = {"shrinkA": sizes[a] / 2 + 2, "shrinkB": sizes[b] / 2 + 2}
        axes.annotate("", places[b], places[a], arrowprops=pen | gaps)
        step = places[b] - places[a]
        along = np.linspace(0, 1, 81)[:, None]
        arcs.append(places[a] + along * step + 0.3 * along * (1 - along) * [step[1], -step[0]])
        origins.append(a)
        texts.append(f"{times[a, b]:.3g}{'?' * (not supported[a, b])} {unit}")
    for place, words, a in zip(_clear_places(arcs, texts, places), texts, origins, strict=True):
        lettering = {"color": basin_colour(a, count), "size": "small", "parse_math": False}
        axes.text(*place, words, ha="center", va="center", **lettering)
    axes.set(
        xlim=(-1.4, 1.4), ylim=(places[:, 1].min() - 0.4, places[:, 1].max() + 0.4), aspect="equal"
    )
    axes.set_axis_off()
    return figure


def _clear_places(arcs: list[Array], texts: list[str], nodes: Array) -> list[Array]:
    """For each arc's text, the place beside it that is farthest from all else."""
    ring = 0.3 * np.exp(2j * np.pi * np.arange(24) / 24).view(float).reshape(-1, 2)
    taken = np.vstack([*arcs, (nodes[:, None] + ring).reshape(-1, 2), nodes])
    found = []
    for arc, text in zip(arcs, texts, strict=True):
        half = np.array([_LETTER * len(text) / 2, _LETTER]) + _LETTER / 2
        along = (arc[-1] - arc[0]) / np.linalg.norm(arc[-1] - arc[0])
        outward = np.array([along[1], -along[0]])
        # From the middle of the arc towards its ends, so that of equals the first is the best.
        order = 40 + np.arange(-26, 27)[np.argsort(np.abs(np.arange(-26, 27)))]
        trials = arc[order] + 1.15 * outward * (np.abs(outward) @ half)
        room = (np.abs(trials[:, None] - taken) / half).max(axis=2).min(axis=1)
        found.append(trials[np.minimum(room, 1.0).argmax()])
        taken = np.vstack(
            [taken, found[-1] + half * (np.indices((5, 3)).reshape(2, -1).T / [2, 1] - 1)]
        )
    return found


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
        axes.plot(lags, predicted, color=basin_colour(k, count), label=f"set {k}")
        axes.errorbar(
            lags,
            observed,
            np.nan_to_num(2 * errors, posinf=0),
            fmt="o",
            color=basin_colour(k, count),
        )
    axes.set(xlabel="lag / frames", ylabel="probability of being in the same set")
    axes.legend(title="lines: the model; dots: counted, ± 2σ", title_fontsize="small")
    return figure


def relaxation_figure(check: Mapping[str, Any], unit: str) -> Figure:
    figure = new_figure((900, 480))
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
