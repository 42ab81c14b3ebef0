"""All that a viewer shows, whether in a window or on a page."""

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


@dataclass
class Exhibit:
    stage: Stage
    quantities: list[Quantity]
    times: Array | None
    overlays: list[Overlay]
    title: str
    notes: list[str]

    def readout(self, cell: int, step: int) -> list[str]:
        cells = self.stage.layout.cells
        place = zip(cells.axes[:6], cells.points[cell], strict=False)
        lines = [f"cell {cell}", ", ".join(f"{name} = {x:.7g}" for name, x in place)]
        for quantity in self.quantities:
            values = (
                [quantity.at(step)[cell]] if quantity.vectors is None else quantity.vectors[cell]
            )
            lines.append(f"{quantity.name}: " + ", ".join(f"{x:.6g}" for x in values))
        return lines
