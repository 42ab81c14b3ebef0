"""What `converge` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import counted
from ..._runtime.notebook import notebook_html


class Level(NamedTuple):
    """The value on one set of cells, and its estimated error; infinite until there is one."""

    cells: int
    value: Any
    error: Any


class History(tuple[Level, ...]):
    """The levels in the order in which they were solved. It prints as a table."""

    def __repr__(self) -> str:
        rows = [f"{level.cells:>10,}  {with_error(level.value, level.error)}" for level in self]
        return "\n".join([f"{'cells':>10}  value", *rows])


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """A number, with its error and the cells that gave it.

    Attributes
    ----------
    value : float or array
        The answer on `cells`.
    error : float or array
        Absolute, and meant to be above the true one. It is infinite if nothing could be compared.
    converged : bool
        Whether the error is within the tolerance.
    cells : Tessellation
    history : sequence
        A row ``(cells, value, error)`` for each level, with the number of its cells. Print it.
    """

    value: Any
    error: Any
    converged: bool
    cells: Tessellation
    history: History

    _repr_html_ = notebook_html

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", not converged"
        number = with_error(self.value, self.error)
        return f"Convergence: {number} on {counted(len(self.cells), 'cell')}{verdict}"


def with_error(value: Any, error: Any) -> str:
    """ "0.2631 ± 0.0007", with the digits that the error leaves; for an array, its first few."""
    if np.ndim(value):
        entries = [
            with_error(*pair) for pair in zip(np.ravel(value)[:4], np.ravel(error), strict=False)
        ]
        return "[" + ", ".join(entries + ["…"] * (np.size(value) > 4)) + "]"
    if not np.isfinite(error) or not np.isfinite(value):
        return f"{value:.6g}"
    if not error:
        return f"{value:.6g} ± 0"
    digits = np.floor(np.log10(abs(value) or error)) - np.floor(np.log10(error)) + 2
    return f"{value:.{int(np.clip(digits, 1, 12))}g} ± {error:.2g}"
