"""All that a viewer shows, whether in a window or on a page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._runtime.types import Array
from ..overlays import Arrows, Lines
from ..stage import Stage
from .quantities import Quantity


@dataclass
class Overlay:
    """What one switch shows and hides."""

    name: str
    lines: list[Lines]
    arrows: list[Arrows]
    visible: bool
    labels: Sequence[tuple[int, str, str]] = ()  # a cell, the words to put on it, and their ground
    state: int | None = None  # of coupled cells: it is drawn only over that state's fields

    def at(self, is_shown: Array) -> "Overlay":
        """The part that lies at the cells of this mask."""
        lines = [x.at(is_shown) for x in self.lines]
        return replace(self, lines=lines, arrows=[x.at(is_shown) for x in self.arrows])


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
        places = list(zip(layout.cells.axes[:6], layout.cells.points[cell], strict=False))
        if self.is_embedded:
            places += zip(layout.names, layout.sites[cell], strict=True)
        lines = [f"cell {cell}"]
        for quantity in self.quantities:
            values = (
                [quantity.at(step)[cell]] if quantity.vectors is None else quantity.vectors[cell]
            )
            lines.append(f"{quantity.name}: " + ", ".join(map(_in_words, values)))
        if shown.scale == "free energy":
            energy = shown.scales[shown.scale].shown(shown.at(step))[cell]
            lines.append(f"free energy: {energy:.4g} kT")
        return lines + [f"{name} = {x:.7g}" for name, x in places]


def _in_words(value: float) -> str:
    return f"{value:.0f}" if abs(value) < 1e15 and value == round(value) else f"{value:.6g}"
