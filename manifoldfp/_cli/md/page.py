"""`report.html`: the surface to inspect, and below it the basins, the network and the checks."""

from html import escape
from pathlib import Path
from textwrap import fill

import numpy as np

import manifoldfp as mfp

from ..._plotting.kinetics import (
    basin_colour,
    chapman_kolmogorov_figure,
    network_figure,
    profiles_figure,
    relaxation_figure,
    svg_of,
    timescales_figure,
)
from ..._plotting.layout import Layout
from ..._plotting.regions import region_lines
from ..._plotting.viewer.exhibit import Overlay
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
    preference = Preference(False, True, None, None)
    exhibit = exhibit_of(q.cells, shown, title="Kinetic model", preference=preference)
    exhibit.overlays.append(_cores(exhibit.stage.layout, basins))
    exhibit.notes.clear()  # they are among the warnings, in the command's words
    unit, checks = report["time_unit"] or "", report.get("checks", {})
    doubts = "".join(f"<li>{escape(message)}</li>" for message in report["warnings"])
    lead = _judged("Overall verdict", report, "")
    lead += _section("Warnings", f"<ul>{doubts}</ul>") if doubts else ""
    sections = [_section("Basins", _basin_table(report))]
    if q.cells.points.shape[1] == 1:
        figure = profiles_figure(q.cells.points[:, 0], q.cells.axes[0], fields)
        sections.append(_section("Profiles", svg_of(figure)))
    if passages := report.get("passage_times"):
        figure = network_figure(
            report["populations"]["value"], passages["value"], passages["supported"]
        )
        caption = (
            f"<p>Populations; and beside each basin, the mean first passage times ({escape(unit)}) "
            "from its core to the others. A ? marks one that too few frames support.</p>"
        )
        sections.append(_section("Kinetic network", svg_of(figure) + caption))
    for name, heading, drawn in (
        ("relaxation", "Relaxation of the frames", relaxation_figure),
        ("implied_timescales", "Implied timescales", timescales_figure),
        ("chapman_kolmogorov", "Chapman–Kolmogorov test", chapman_kolmogorov_figure),
    ):
        if check := checks.get(name):
            figure_text = svg_of(drawn(check, unit)) if len(check["lags"]) else ""
            sections.append(_judged(heading, check, figure_text))
    lines = "\n".join(report_lines(report)).splitlines()
    printed = escape("\n".join(fill(line, 100, subsequent_indent="  ") for line in lines))
    sections.append(_section("All results", f"<pre>{printed}</pre>"))
    write_page(path, page_of(exhibit, "".join(sections), lead))


def _cores(layout: Layout, basins: Basins) -> Overlay:
    """Each in its basin's colour, and named where it is densest."""
    count = len(basins.cores)
    colours = [basin_colour(k, count) for k in range(count)]
    lines = region_lines(layout, basins.cores, colours)
    lines = [x._replace(cased=True, width=3.0) if layout.dim > 1 else x for x in lines]
    peaks = [int(np.argmax(basins.density * (basins.labels == k))) for k in range(count)]
    labels = [(cell, f"basin {k}", colours[k]) for k, cell in enumerate(peaks)]
    return Overlay("the basins' cores", lines, [], True, labels)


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
    count = len(shares["value"])
    swatches = (
        f'<i class="swatch" style="background:{basin_colour(k, count)}"></i>' for k in range(count)
    )
    lines = (
        f"<td>{swatch}" + "</td><td>".join(map(escape, row)) + "</td>"
        for swatch, row in zip(["", *swatches], rows, strict=True)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
