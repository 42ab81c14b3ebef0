"""The user's function on one set of cells, and what the questions inside it tell of its error."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._geometry.tessellation import Tessellation
from ..._runtime.errors import counted, held_warnings, muted
from ..._runtime.types import Array
from ..asking.between_sites import sampled_defects
from ..asking.driver import Asked, error_of_hidden_features, listening
from ..asking.resolution import LocalErrors, errors_of_any_function, local_errors

_JUMP = 0.15  # the relative change of a resistance: on fine cells, only a jump makes so much


@dataclass(frozen=True, eq=False)
class Solved:
    cells: Tessellation
    value: Array
    asked: list[Asked]  # on these very cells
    warnings: list[str]

    @cached_property
    def local_errors(self) -> LocalErrors | None:
        """The sum over its questions. None if they cannot say where to refine.

        Under scheme="high" they do not try, since that is at its best on even cells.
        """
        if not self.asked or any(question.process.is_high for question, _ in self.asked):
            return None
        with muted(), np.errstate(all="ignore"):
            screens = [
                local_errors(question.process, question.profiles(answer), all_faces=True)
                for question, answer in self.asked
            ]
        on_faces = np.sum([screen.on_faces for screen in screens], axis=0)
        on_faces += errors_of_any_function(self.cells)
        errors = LocalErrors(on_faces, np.sum([screen.in_cells for screen in screens], axis=0))
        return errors if errors.total > 0 else None

    @cached_property
    def unseen_error(self) -> float:
        """The relative error from what lies between the sites, which no halving need show."""
        sizes = [0.0]
        with muted(), np.errstate(all="ignore"):
            for question, answer in self.asked:
                defects = sampled_defects(question.process, all_faces=True)
                if defects is not None and defects.largest > _JUMP:
                    sizes += [found.size for found in error_of_hidden_features(question, answer)]
        return float(np.nanmax(sizes))


def solved(
    answer: Callable[[Tessellation], Any], cells: Tessellation, shape: tuple[int, ...] | None
) -> Solved:
    """`shape` is that of the earlier values, if there are any."""
    with held_warnings() as messages, listening() as asked:
        try:
            result = answer(cells)
        except ValueError as error:
            if shape is not None and "shape" in str(error):  # it went well on the first cells
                error.add_note(
                    f"converge is now asking on {len(cells):,} other cells. Give fields and "
                    "regions as functions of position, or by the names of the cells' arrays"
                )
            raise
    try:
        value = np.array(result)
        if value.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError):
        raise ValueError(
            f"answer must return a number or an array of numbers, not {type(result).__name__}; "
            "pick one out, as in spectrum(q, 2).timescales[1]"
        ) from None
    if shape is not None and value.shape != shape:
        raise ValueError(
            f"answer gave the shape {shape}, and then {value.shape}: it must not depend on the "
            "cells. Reduce a field to numbers, with cells.integrate or cells.interpolate"
        )
    if np.isnan(value).any():
        raise ValueError(f"answer gave NaN on {counted(len(cells), 'cell')}; it must give numbers")
    own = [entry for entry in asked if entry.question.process.cells is cells]
    return Solved(cells, value + 0.0, own, messages)
