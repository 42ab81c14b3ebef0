"""All that a viewer shows, whether in a window or on a page."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._runtime.types import Array
from ..layers import Stage
from ..overlays import Arrows, Lines
from .quantities import Quantity


@dataclass
class Overlay:
    """What one switch shows and hides."""

    name: str
    lines: list[Lines]
    arrows: list[Arrows]
    visible: bool
    labels: Sequence[tuple[int, str]] = ()  # a cell, and the words to put on it


@dataclass
class Exhibit:
    stage: Stage
    quantities: list[Quantity]
    times: Array | None
    overlays: list[Overlay]
    title: str
    notes: list[str]

    @property
    def is_embedded(self) -> bool:
        """Whether the picture's coordinates are others than those of the read-out."""
        layout = self.stage.layout
        return not set(layout.names) <= set(layout.cells.axes[:6])

    def readout(self, cell: int, step: int, shown: Quantity) -> list[str]:
        layout = self.stage.layout
        places = [zip(layout.cells.axes[:6], layout.cells.points[cell], strict=False)]
        if self.is_embedded:
            places.append(zip(layout.names, layout.sites[cell], strict=True))
        lines = [
            f"cell {cell}",
            *(", ".join(f"{name} = {x:.7g}" for name, x in row) for row in places),
        ]
        for quantity in self.quantities:
            values = (
                [quantity.at(step)[cell]] if quantity.vectors is None else quantity.vectors[cell]
            )
            lines.append(f"{quantity.name}: " + ", ".join(map(_in_words, values)))
        if shown.scale == "free energy":
            energy = shown.scales[shown.scale].shown(shown.at(step))[cell]
            lines.append(f"free energy: {energy:.4g} kT")
        return lines


def _in_words(value: float) -> str:
    return f"{value:.0f}" if abs(value) < 1e15 and value == round(value) else f"{value:.6g}"
