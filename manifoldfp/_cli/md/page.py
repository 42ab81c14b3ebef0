"""`report.html`: the surface to inspect, and below it the basins, the network and the checks."""

from html import escape
from pathlib import Path

import manifoldfp as mfp

from ..._plotting.kinetics import (
    chapman_kolmogorov_figure,
    network_figure,
    profiles_figure,
    relaxation_figure,
    svg_of,
    timescales_figure,
)
from ..._plotting.viewer.page import page_of
from ..._plotting.viewer.quantities import Preference
from ..._plotting.viewer.view import exhibit_of, write_page
from ..._runtime.types import Array
from .basins import Basins
from .report import Report
from .text import report_lines


def write_report_page(
    path: Path, q: mfp.Generator, basins: Basins, fields: dict[str, Array], report: Report
) -> None:
    shown = {"density": basins.density, "basin": basins.labels}
    shown |= {name: values for name, values in fields.items() if name != "free_energy"}
    exhibit = exhibit_of(
        q.cells, shown, title="Kinetic model",
        preference=Preference(False, True, None, None), regions=basins.cores,
    )  # fmt: skip
    unit, checks = report["time_unit"] or "", report.get("checks", {})
    doubts = "".join(f"<li>{escape(message)}</li>" for message in report["warnings"])
    sections = [
        _judged("Overall verdict", report, ""),
        _section("Warnings", f"<ul>{doubts}</ul>") if doubts else "",
        _section("Basins", _basin_table(report)),
    ]
    if q.cells.points.shape[1] == 1:
        figure = profiles_figure(q.cells.points[:, 0], q.cells.axes[0], fields)
        sections.append(_section("Profiles", svg_of(figure)))
    if passages := report.get("passage_times"):
        figure = network_figure(
            report["populations"]["value"], passages["value"], passages["supported"], unit
        )
        caption = "<p>Populations, and mean first passage times between the basins' cores.</p>"
        sections.append(_section("Kinetic network", svg_of(figure) + caption))
    for name, heading, drawn in (
        ("relaxation", "Relaxation of the frames", relaxation_figure),
        ("implied_timescales", "Implied timescales", timescales_figure),
        ("chapman_kolmogorov", "Chapman–Kolmogorov test", chapman_kolmogorov_figure),
    ):
        if check := checks.get(name):
            figure_text = svg_of(drawn(check, unit)) if len(check["lags"]) else ""
            sections.append(_judged(heading, check, figure_text))
    printed = escape("\n".join(report_lines(report)))
    write_page(
        path,
        page_of(exhibit, "".join([*sections, _section("All results", f"<pre>{printed}</pre>")])),
    )


def _section(heading: str, body: str) -> str:
    return f"<section><h2>{heading}</h2>{body}</section>"


def _judged(heading: str, check: Report, body: str) -> str:
    verdict = escape(check["verdict"])
    reason = escape(check["reason"][0].upper() + check["reason"][1:])
    return _section(
        f'{heading} <span class="verdict {verdict}">{verdict}</span>', f"{body}<p>{reason}.</p>"
    )


def _basin_table(report: Report) -> str:
    shares, rows = (
        report["populations"],
        [["basin", "population", "free energy / kT", "densest at"]],
    )
    for k, share in enumerate(shares["value"]):
        spread = f" ({shares['low'][k]:.3g} to {shares['high'][k]:.3g})" if "low" in shares else ""
        peak = zip(report["axes"][:4], report["densest_at"][k], strict=False)
        place = ", ".join(f"{name} {x:.3g}" for name, x in peak)
        rows.append(
            [str(k), f"{share:.3g}{spread}", f"{report['free_energies_in_kT'][k]:.2f}", place]
        )
    lines = ("".join(f"<td>{escape(text)}</td>" for text in row) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
