"""What a reader of simulation tables returns."""

from dataclasses import dataclass, field

from ..._runtime.types import Array
from ..tables.table import Table

AVERAGED = (
    "it holds averages over time, which are narrower and smoother than the motion, so barriers and "
    "D will be off; use the instantaneous values"
)


@dataclass
class TimeSeries:
    """A file's tables, each with the settings in its header."""

    tables: list[tuple[Table, dict[str, str]]]
    time_unit: str | None = None
    degrees: bool = False
    labels: Array | None = None  # rows with the same label form a run
    mixed_units: bool = False  # some columns are in degrees, and it does not say which
    notes: list[str] = field(default_factory=list)
    others: set[str] = field(default_factory=set)  # columns that are no coordinates
    biases: set[str] = field(default_factory=set)  # those of them that show a bias at work
    forces: bool = False  # the columns are the forces of restraints
