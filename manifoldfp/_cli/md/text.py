"""The report of `manifoldfp md`, as the lines that it prints."""

import numpy as np

from ..._runtime.types import Array
from .report import Report


def report_lines(report: Report) -> list[str]:
    lines, unit = [report["summary"]], report["time_unit"]
    if report["kT"]:
        lines.append(f"kT = {report['kT']:.5g} {report['energy_unit']}")
    lines += _basin_table(report)
    if "timescales" not in report:
        lines += _intervals(report)
        return [
            *lines,
            "No times: these data have no physical clock; see --diffusion and --unbiased",
        ]
    passages = report["passage_times"]
    lines += [
        f"Timescales ({unit}): " + ", ".join(f"{t:.4g}" for t in report["timescales"]["value"]),
        f"Mean first passage times ({unit}), between the basins' cores",
        *_between_basins(passages["value"], passages["supported"]),
        f"Rate constants (1/{unit})",
        *_between_basins(report["rate_constants"]["value"], passages["supported"]),
    ]
    if produced := report.get("entropy_production"):
        lines.append(f"Entropy production (k_B/{unit}): {produced['value']:.4g}")
    checks = report.get("checks", {})
    if "relaxation" in checks:
        lines.append(checks["relaxation"]["text"])
    if "implied_timescales" in checks:
        lines.append(checks["implied_timescales"]["text"])
    if "chapman_kolmogorov" in checks:
        first, *_, last = checks["chapman_kolmogorov"]["text"].splitlines()
        lines += [first, last]
    return [*lines, *_intervals(report), "Overall verdict: {verdict}: {reason}".format(**report)]


def _between_basins(values: Array, supported: Array) -> list[str]:
    lines = [f"{'from':>6}" + "".join(f"{f'to {k}':>12}" for k in range(len(values)))]
    for k, row in enumerate(zip(values, supported, strict=True)):
        texts = (f"{value:.4g}" + "?" * (not known) for value, known in zip(*row, strict=True))
        lines.append(f"{k:6}" + "".join(f"{text:>12}" for text in texts))
    return lines


def _basin_table(report: Report) -> list[str]:
    kT = report["kT"]
    energy = "F/" + (report["energy_unit"] if kT else "kT")
    lines = [f"{'basin':>6} {'population':>11} {energy:>11}  densest at"]
    for k, share in enumerate(report["populations"]["value"]):
        peak = zip(report["axes"][:4], report["densest_at"][k], strict=False)
        place = ", ".join(f"{name} {x:.3g}" for name, x in peak)
        level = (kT or 1.0) * report["free_energies_in_kT"][k]
        lines.append(f"{k:6} {share:11.4g} {level:11.3f}  {place}")
    return lines


def _intervals(report: Report) -> list[str]:
    if "bootstrap" not in report:
        return []
    lines = [
        "Bootstrap: {confidence:.0%} intervals from {repeats} resamples".format(
            **report["bootstrap"]
        )
    ]
    for name, label in (
        ("populations", lambda k: f"population {k}"),
        ("timescales", lambda k: f"timescale {k + 1}"),
        ("passage_times", lambda a, b: f"passage time {a} to {b}"),
        ("rate_constants", lambda a, b: f"rate constant {a} to {b}"),
        ("entropy_production", lambda: "entropy production"),
        ("diffusion", lambda *axes: " ".join(["D", *(report["axes"][k] for k in axes)])),
    ):
        if name in report:
            value, low, high = (report[name][part] for part in ("value", "low", "high"))
            lines += [
                f"  {label(*at):24}{value[at]:10.4g}  ({low[at]:.4g} to {high[at]:.4g})"
                for at in np.ndindex(value.shape)
                if low[at] < high[at]
            ]
    return lines
