"""What a question must say of itself for `driver.ask` to answer it, and to check the answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..._assembly.exits import facing
from ..._assembly.process import Process
from ..._geometry.regions.edges import Edge
from ..._linalg.solvers import SolverName
from ..._runtime.types import Array
from .profiles import Profile
from .recut import Recut
from .smearing import Suspicion

Answer = TypeVar("Answer")
# Takes a field on a better process's cells to ours. It is given our own field too.
Back = Callable[[Array, Array], Array]
WORTH_A_WARNING = 0.07  # a rough estimate of this much means an error of up to a tenth
_WORST_CELLS = 0.1  # the share that is let off: a region's corner does not make an answer wrong


class Discrepancy(NamedTuple):
    """How far one part of an answer lies from a better one."""

    subject: str  # as it stands in a warning: "the escape rate"
    size: float  # relative, so that 1 is 100%
    is_ratio: bool = False  # then 1 is a factor of 2, either way
    limit: float = WORTH_A_WARNING

    @property
    def is_large(self) -> bool:
        return not self.size <= self.limit


@dataclass(frozen=True, eq=False)
class Question(ABC, Generic[Answer]):
    """A subclass adds its arguments, already checked, as further fields."""

    process: Process
    solver: SolverName
    rough: bool = field(default=False, kw_only=True)  # the answer is for a comparison only

    subject: ClassVar[str]
    is_function: ClassVar[bool] = False  # of the starting point, which the user may interpolate

    def __post_init__(self) -> None:
        object.__setattr__(self, "process", facing(self.process, self.absorbing_edges))

    @property
    def absorbing_edges(self) -> Sequence[Edge]:
        return ()

    @abstractmethod
    def solve(self) -> Answer:
        """The answer as the solver gives it, with nothing clipped."""

    @abstractmethod
    def compare(self, ours: Answer, better: Answer, back: Back) -> list[Discrepancy]:
        """How far each part of our answer lies from that of a better process."""

    @abstractmethod
    def suspect_smearing(self, answer: Answer) -> Suspicion:
        """A quick look at whether numerical diffusion may have moved the answer."""

    @abstractmethod
    def profiles(self, answer: Answer) -> list[Profile]:
        """What the answer rests on, which the cells must resolve."""

    def carried(self, recut: Recut) -> dict[str, Any]:
        """Those of its fields that belong to the cells, for the new ones."""
        return {}

    @property
    def has_masks(self) -> bool:
        """Whether a region of whole cells is among its arguments."""
        return not all(edge.sharp for edge in self.absorbing_edges)

    def asked_on(self, recut: Recut) -> Self:
        """The same question on other cells."""
        return replace(self.asked_of(recut.process), **self.carried(recut))

    def asked_of(self, improve: Callable[[Process], Process]) -> Self:
        """The same question, put roughly to a better process."""
        return replace(self, process=improve(self.process), rough=True)


def ratio_error(ours: Array | float, better: Array | float) -> Array:
    """How far the larger of two positive values is above the smaller: 1 for a factor of 2."""
    ours = np.abs(ours)
    better = np.abs(better)
    return np.where(ours == better, 0.0, np.maximum(ours, better) / np.minimum(ours, better) - 1)


def nearly_largest(errors: Array) -> float:
    """The largest error outside the few worst cells; 0 if there are none."""
    return float(np.quantile(errors, 1 - _WORST_CELLS, method="lower")) if len(errors) else 0.0


def on_same_cells(values: Array, ours: Array) -> Array:
    """The `Back` for a better process that has our own cells."""
    return values
